# What takes longest to compile is compiled once, for the commands, the tests, the benchmarks and the Python module.

rise_add_target(rise_system LIBRARY SOURCES system.cpp OPTIMIZE 2)
target_compile_definitions(rise_system INTERFACE RISE_SEPARATE_COMPILATION)

rise_add_target(rise_slam_run LIBRARY SOURCES slam_run.cpp LINKS rise_system rise::io OPTIONAL rise::vision)
rise_add_target(rise_slam_program LIBRARY SOURCES slam_program.cpp LINKS rise_slam_run rise::io CLI11::CLI11 OPTIMIZE 1)

# The linker keeps the first copy of an inline function, so these go ahead of a program's own, less optimized files.
# Then every program runs at full speed, and all of them round alike.
foreach(library IN ITEMS rise_system rise_slam_run)
  if(TARGET ${library})
    target_link_options(${library} INTERFACE $<TARGET_OBJECTS:${library}>)
  endif()
endforeach()
