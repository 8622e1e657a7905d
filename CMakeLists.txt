cmake_minimum_required(VERSION 3.16...3.28)

file(STRINGS include/rise/version.hpp rise_version REGEX "^#define RISE_VERSION_(MAJOR|MINOR|PATCH) ")
list(TRANSFORM rise_version REPLACE "^#define [A-Z_]+ ([0-9]+).*" "\\1")
list(JOIN rise_version . rise_version)
project(rise VERSION ${rise_version} LANGUAGES CXX
  DESCRIPTION "Square-root inverse estimators and the visual-inertial system RISE-SLAM")
string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" top_level)

# The library: header-only targets that export no optimization, architecture or warning flag.
if(NOT TARGET Eigen3::Eigen)
  find_package(Eigen3 REQUIRED NO_MODULE)
  if(Eigen3_VERSION VERSION_LESS 3.4)
    message(FATAL_ERROR "rise needs Eigen 3.4 or later, but ${Eigen3_DIR} has ${Eigen3_VERSION}")
  endif()
endif()
find_package(Threads REQUIRED)

add_library(rise INTERFACE)
add_library(rise::rise ALIAS rise)
set(system_or_not SYSTEM)  # Keeps another project's warning flags off our headers.
if(top_level)
  set(system_or_not "")
endif()
target_include_directories(rise ${system_or_not} INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
target_compile_features(rise INTERFACE cxx_std_17)
target_link_libraries(rise INTERFACE Eigen3::Eigen Threads::Threads)

include(cmake/riseComponents.cmake)
foreach(component IN ITEMS io vision)
  rise_find_component(${component} libraries)
  if(libraries)
    add_library(rise_${component} INTERFACE)
    add_library(rise::${component} ALIAS rise_${component})
    target_link_libraries(rise_${component} INTERFACE rise::rise ${libraries})
  endif()
endforeach()

if(top_level OR RISE_INSTALL)
  include(cmake/Install.cmake)
endif()

# A project that adds this one gets the targets above and nothing else.
if(NOT top_level)
  return()
endif()

option(RISE_BUILD_EXAMPLES "Build the examples, rise_slam among them" ON)
option(RISE_BUILD_TESTS "Build the tests" ON)
option(RISE_BUILD_BENCHMARKS "Build the benchmarks" ON)

include(cmake/Package.cmake)
include(cmake/Programs.cmake)
if(RISE_BUILD_EXAMPLES)
  add_subdirectory(examples)
endif()
if(RISE_BUILD_BENCHMARKS)
  add_subdirectory(benchmarks)
endif()
if(RISE_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
