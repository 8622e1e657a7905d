# The functions that declare the project's own programs and the libraries that they share.

# rise_add_target(NAME [LIBRARY] [SOURCES FILE...] [LINKS TARGET...] [OPTIONAL TARGET...] [OPTIMIZE LEVEL])
#
#   SOURCES   NAME.cpp, unless given.
#   LINKS     What it needs beside rise::rise. If one of these is missing, the target is left out with a message.
#   OPTIONAL  What it uses if that is installed. The code tests a macro, such as RISE_HAVE_VISION.
#   OPTIMIZE  A lower level than the release build's, for code that spends longer in the compiler than running.
function(rise_add_target name)
  cmake_parse_arguments(arg LIBRARY OPTIMIZE "SOURCES;LINKS;OPTIONAL" ${ARGN})
  if(arg_UNPARSED_ARGUMENTS)
    message(FATAL_ERROR "${name}: unknown arguments ${arg_UNPARSED_ARGUMENTS}")
  endif()
  if(NOT arg_SOURCES)
    set(arg_SOURCES ${name}.cpp)
  endif()
  set_property(DIRECTORY APPEND PROPERTY RISE_DECLARED ${name})

  foreach(target IN LISTS arg_LINKS)
    if(NOT TARGET ${target})
      rise_package_of(${target} package)
      set_property(GLOBAL PROPERTY RISE_LEFT_OUT_${name} ${package})
      message(STATUS "Leaving out ${name}: the package ${package} was not found")
      return()
    endif()
  endforeach()
  foreach(target IN LISTS arg_OPTIONAL)
    if(TARGET ${target})
      list(APPEND arg_LINKS ${target})
    else()
      rise_package_of(${target} package)
      message(STATUS "Building ${name} without ${package}, which was not found")
    endif()
  endforeach()

  if(arg_LIBRARY)
    # The Python module links these too. With hidden symbols, that makes them no slower.
    add_library(${name} STATIC EXCLUDE_FROM_ALL ${arg_SOURCES})
    set_target_properties(${name} PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
  else()
    add_executable(${name} ${arg_SOURCES})
  endif()
  target_link_libraries(${name} PRIVATE rise::rise ${arg_LINKS})
  if(arg_OPTIMIZE)
    rise_optimize(${name} ${arg_OPTIMIZE})
  endif()
endfunction()

function(rise_optimize name level)
  target_compile_options(${name} PRIVATE "$<$<AND:$<CONFIG:Release>,$<CXX_COMPILER_ID:GNU,Clang>>:-O${level}>")
endfunction()

# Adds a target `group` that builds all programs of this folder. A NAME.cpp that none of them declares is an error.
function(rise_add_group group)
  get_property(declared DIRECTORY PROPERTY RISE_DECLARED)
  file(GLOB names CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.cpp)
  list(TRANSFORM names REPLACE "\\.cpp$" "")
  add_custom_target(${group})
  foreach(name IN LISTS names)
    if(NOT name IN_LIST declared)
      message(FATAL_ERROR "${name}.cpp is not built: add rise_add_target(${name}) to ${CMAKE_CURRENT_LIST_FILE}")
    elseif(TARGET ${name})
      add_dependencies(${group} ${name})
    endif()
  endforeach()
endfunction()
