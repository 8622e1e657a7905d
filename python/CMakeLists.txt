# The module rise_slam._core. pip builds it through pyproject.toml, and `./run test` beside the C++ tests.

set(missing "")
foreach(need IN ITEMS "rise::io=yaml-cpp (libyaml-cpp-dev)" "CLI11::CLI11=CLI11 (libcli11-dev)"
    "rise::vision=OpenCV 4 (libopencv-core-dev libopencv-imgproc-dev libopencv-imgcodecs-dev libopencv-features2d-dev)")
  string(REPLACE "=" ";" need "${need}")
  list(POP_FRONT need target)
  if(NOT TARGET ${target})
    string(APPEND missing "\n  ${need}")
  endif()
endforeach()
find_package(Python 3.10 QUIET COMPONENTS Interpreter Development.Module)
if(NOT Python_FOUND)
  string(APPEND missing "\n  Python 3.10 or later with its headers (python3-dev)")
endif()
if(missing)
  message(FATAL_ERROR "The Python package needs what follows. In brackets are the names on Debian and Ubuntu.${missing}")
endif()

execute_process(COMMAND ${Python_EXECUTABLE} -m nanobind --cmake_dir
  OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE)
find_package(nanobind 3 CONFIG REQUIRED)
file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/*.cpp)
nanobind_add_module(_core NOMINSIZE NB_SUPPRESS_WARNINGS ${sources})
target_compile_options(nanobind-static PRIVATE -w)
target_include_directories(_core PRIVATE src/common src/estimators src/nonlinear src/vi ${PROJECT_SOURCE_DIR}/examples)
target_link_libraries(_core PRIVATE rise_slam_program rise_system rise::io rise::vision)

# As one file, its templates are instantiated once.
set(package ${CMAKE_CURRENT_BINARY_DIR}/rise_slam)
set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0 LIBRARY_OUTPUT_DIRECTORY ${package})
nanobind_add_stub(core_stub MODULE _core OUTPUT ${package}/_core.pyi PYTHON_PATH ${package} DEPENDS _core
  PATTERN_FILE ${CMAKE_CURRENT_SOURCE_DIR}/src/stub_patterns.txt)

if(SKBUILD)
  install(TARGETS _core LIBRARY DESTINATION rise_slam COMPONENT Python)
  install(FILES ${package}/_core.pyi DESTINATION rise_slam COMPONENT Python)
  return()
endif()

# For the tests, the build folder holds the whole package.
rise_optimize(_core 1)
rise_optimize(nanobind-static 1)
file(GLOB parts CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}/rise_slam rise_slam/*)
list(REMOVE_ITEM parts __pycache__)
file(MAKE_DIRECTORY ${package})
foreach(part IN LISTS parts)
  file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/rise_slam/${part} ${package}/${part} SYMBOLIC)
endforeach()

add_custom_target(test_python)
add_dependencies(test_python core_stub rise_simulate rise_slam)
set(source ${PROJECT_SOURCE_DIR})
set(here ${CMAKE_CURRENT_BINARY_DIR})
add_test(NAME python COMMAND Python::Interpreter -m pytest -o cache_dir=${here}/pytest WORKING_DIRECTORY ${source})
set(scripts ${source}/.ci/alone ${source}/.ci/layout)  # The linters find the rest by its suffix.
add_test(NAME python-ruff WORKING_DIRECTORY ${source} COMMAND Python::Interpreter -m ruff check --no-cache . ${scripts})
add_test(NAME python-format WORKING_DIRECTORY ${source}
  COMMAND Python::Interpreter -m ruff format --check --no-cache . ${scripts})
add_test(NAME python-mypy WORKING_DIRECTORY ${here}
  COMMAND Python::Interpreter -m mypy --config-file ${source}/pyproject.toml --scripts-are-modules
    rise_slam ${source}/python/examples ${scripts})
set_tests_properties(python PROPERTIES TIMEOUT 1200
  ENVIRONMENT "PYTHONPATH=${here};RISE_PROGRAMS=$<TARGET_FILE_DIR:rise_slam>")
