# What the project's own programs need beyond the library's components. Any of it may be missing.

find_package(CLI11 QUIET)
find_package(benchmark QUIET)

# Sets `result` to the package that provides `target`, for messages.
function(rise_package_of target result)
  get_property(package GLOBAL PROPERTY RISE_LEFT_OUT_${target})
  if(package)
    # One of our own targets, which lacks that package in turn.
  elseif(target STREQUAL "rise::io")
    set(package yaml-cpp)
  elseif(target STREQUAL "rise::vision")
    set(package OpenCV)
  elseif(target MATCHES "^peer::(.+)|^(.+)::")
    set(package ${CMAKE_MATCH_1}${CMAKE_MATCH_2})
  else()
    message(FATAL_ERROR "There is no target ${target}")
  endif()
  set(${result} ${package} PARENT_SCOPE)
endfunction()
