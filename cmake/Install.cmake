# The component Development: headers, CMake files and rise.pc. It needs nothing built, and can be moved once installed.

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

set(package_dir ${CMAKE_INSTALL_DATADIR}/cmake/rise)
set_property(GLOBAL PROPERTY RISE_PACKAGE_DIR ${package_dir})
set(generated_dir ${PROJECT_BINARY_DIR}/package)

write_basic_package_version_file(${generated_dir}/riseConfigVersion.cmake COMPATIBILITY SameMajorVersion ARCH_INDEPENDENT)
file(RELATIVE_PATH pkgconfig_to_include ${CMAKE_INSTALL_FULL_DATADIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(cmake/rise.pc.in ${generated_dir}/rise.pc @ONLY)

install(TARGETS rise EXPORT riseTargets INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(EXPORT riseTargets NAMESPACE rise:: DESTINATION ${package_dir} COMPONENT Development)
install(DIRECTORY include/rise DESTINATION ${CMAKE_INSTALL_INCLUDEDIR} COMPONENT Development)
install(FILES cmake/riseConfig.cmake cmake/riseComponents.cmake ${generated_dir}/riseConfigVersion.cmake
  DESTINATION ${package_dir} COMPONENT Development)
install(FILES ${generated_dir}/rise.pc DESTINATION ${CMAKE_INSTALL_DATADIR}/pkgconfig COMPONENT Development)
install(FILES LICENSE DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/librise-dev RENAME copyright COMPONENT Development)
