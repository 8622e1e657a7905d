# find_package(rise [COMPONENTS io vision]) defines rise::rise, and rise::io and rise::vision when they are asked for.

include(CMakeFindDependencyMacro)
if(NOT TARGET Eigen3::Eigen)
  find_dependency(Eigen3 NO_MODULE)
endif()
find_dependency(Threads)

include("${CMAKE_CURRENT_LIST_DIR}/riseTargets.cmake")
include("${CMAKE_CURRENT_LIST_DIR}/riseComponents.cmake")

foreach(_rise_component IN LISTS rise_FIND_COMPONENTS)
  rise_find_component(${_rise_component} _rise_libraries)
  if(_rise_libraries AND NOT TARGET rise::${_rise_component})
    add_library(rise::${_rise_component} INTERFACE IMPORTED)
    target_link_libraries(rise::${_rise_component} INTERFACE rise::rise ${_rise_libraries})
  endif()
  set(rise_${_rise_component}_FOUND FALSE)
  if(TARGET rise::${_rise_component})
    set(rise_${_rise_component}_FOUND TRUE)
  elseif(rise_FIND_REQUIRED_${_rise_component})
    set(rise_FOUND FALSE)
    set(rise_NOT_FOUND_MESSAGE "The component ${_rise_component} is not available. \
The components are io, which needs yaml-cpp, and vision, which needs OpenCV 4.")
  endif()
endforeach()
unset(_rise_libraries)
