# `cpack` makes a .deb and a tarball of the component Development, with nothing built.

set(CMAKE_SKIP_INSTALL_ALL_DEPENDENCY ON)
set(CPACK_INSTALL_CMAKE_PROJECTS ${PROJECT_BINARY_DIR} rise Development /)
set(CPACK_GENERATOR DEB TGZ)
set(CPACK_PACKAGE_FILE_NAME rise-${PROJECT_VERSION})
set(CPACK_PACKAGE_VENDOR "The rise authors")
set(CPACK_PACKAGE_CONTACT "The rise authors")
set(CPACK_PACKAGE_DESCRIPTION "A header-only C++17 library: the optimal, inverse Schmidt and RISE estimators.")
set(CPACK_RESOURCE_FILE_LICENSE ${PROJECT_SOURCE_DIR}/LICENSE)
set(CPACK_VERBATIM_VARIABLES ON)

set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_NAME librise-dev)
set(CPACK_DEBIAN_PACKAGE_SECTION libdevel)
set(CPACK_DEBIAN_PACKAGE_ARCHITECTURE all)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "libeigen3-dev (>= 3.4)")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS libyaml-cpp-dev)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS libopencv-dev)

set(CPACK_SOURCE_GENERATOR TGZ)
set(CPACK_SOURCE_IGNORE_FILES "/\\.git/" "^${PROJECT_SOURCE_DIR}/(build[^/]*|out)/")

include(CPack)
