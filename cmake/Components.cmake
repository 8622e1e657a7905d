# The targets rise::io and rise::vision of the source tree.

# Defines rise::COMPONENT if its libraries are installed.
function(rise_add_component component)
  rise_find_component(${component} libraries)
  if(NOT libraries)
    return()
  endif()
  add_library(rise_${component} INTERFACE)
  add_library(rise::${component} ALIAS rise_${component})
  list(TRANSFORM libraries REPLACE ".+" "$<BUILD_INTERFACE:\\0>")  # The installed package finds them again.
  target_link_libraries(rise_${component} INTERFACE rise::rise ${libraries})

  get_property(package_dir GLOBAL PROPERTY RISE_PACKAGE_DIR)
  if(package_dir AND NOT CMAKE_PROJECT_NAME STREQUAL "rise")
    # Only then can the parent export a target that links this one.
    set_target_properties(rise_${component} PROPERTIES EXPORT_NAME ${component})
    install(TARGETS rise_${component} EXPORT rise_${component}Targets)
    install(EXPORT rise_${component}Targets NAMESPACE rise:: DESTINATION ${package_dir} COMPONENT Development)
  endif()
endfunction()

# A parent project that does not link rise::vision is spared the search for OpenCV.
function(rise_add_vision_if_linked)
  set(folders ${CMAKE_SOURCE_DIR})
  while(folders)
    list(POP_FRONT folders folder)
    get_property(subfolders DIRECTORY ${folder} PROPERTY SUBDIRECTORIES)
    get_property(targets DIRECTORY ${folder} PROPERTY BUILDSYSTEM_TARGETS)
    list(APPEND folders ${subfolders})
    foreach(target IN LISTS targets)
      get_property(own TARGET ${target} PROPERTY LINK_LIBRARIES)
      get_property(passed_on TARGET ${target} PROPERTY INTERFACE_LINK_LIBRARIES)
      if("${own};${passed_on}" MATCHES "rise(::|_)vision")
        rise_add_component(vision)
        return()
      endif()
    endforeach()
  endwhile()
endfunction()
