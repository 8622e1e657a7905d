# The targets rise::io and rise::vision of the source tree. Each exists if its libraries are installed.

function(rise_link_component component libraries)
  list(TRANSFORM libraries REPLACE ".+" "$<BUILD_INTERFACE:\\0>")  # The installed package finds them again.
  set_property(TARGET rise_${component} PROPERTY INTERFACE_LINK_LIBRARIES rise::rise)
  target_link_libraries(rise_${component} INTERFACE ${libraries})
endfunction()

function(rise_add_component component)
  rise_find_component(${component} libraries)
  if(NOT libraries)
    return()
  endif()
  add_library(rise_${component} INTERFACE)
  add_library(rise::${component} ALIAS rise_${component})
  rise_link_component(${component} "${libraries}")

  get_property(package_dir GLOBAL PROPERTY RISE_PACKAGE_DIR)
  if(package_dir AND NOT top_level)
    # Only then can the parent export a target that links this one.
    set_target_properties(rise_${component} PROPERTIES EXPORT_NAME ${component})
    install(TARGETS rise_${component} EXPORT rise_${component}Targets)
    install(EXPORT rise_${component}Targets NAMESPACE rise:: DESTINATION ${package_dir} COMPONENT Development)
  endif()
endfunction()

# A program must not mix two copies of OpenCV, so one that the parent project has found since replaces ours.
function(rise_follow_parents_opencv)
  if(TARGET rise_vision AND EXISTS "$CACHE{OpenCV_DIR}")
    rise_find_component(vision libraries)
    if(libraries)
      rise_link_component(vision "${libraries}")
    endif()
  endif()
endfunction()

# The choice of OpenCV is the parent project's, so our search leaves nothing in its cache.
function(rise_add_vision_to_parent)
  get_cmake_property(before CACHE_VARIABLES)
  rise_add_component(vision)
  get_cmake_property(added CACHE_VARIABLES)
  list(REMOVE_ITEM added ${before})
  foreach(name IN LISTS added)
    unset(${name} CACHE)
  endforeach()
  if(CMAKE_VERSION VERSION_GREATER_EQUAL 3.19)
    cmake_language(DEFER DIRECTORY ${CMAKE_SOURCE_DIR} CALL rise_follow_parents_opencv)
  endif()
endfunction()

rise_add_component(io)
if(top_level)
  rise_add_component(vision)
else()
  rise_add_vision_to_parent()
endif()
