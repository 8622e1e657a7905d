# What takes longest to compile is compiled once, for the commands, the tests, the benchmarks and the Python module.

rise_add_target(rise_system LIBRARY SOURCES system.cpp OPTIMIZE 2)
target_compile_definitions(rise_system INTERFACE RISE_SEPARATE_COMPILATION)
# The linker keeps the first copy of an inline function. That should be this one, not a less optimized program's.
target_link_options(rise_system INTERFACE $<TARGET_OBJECTS:rise_system>)

rise_add_target(rise_slam_run LIBRARY SOURCES slam_run.cpp LINKS rise_system rise::io OPTIONAL rise::vision)
rise_add_target(rise_slam_program LIBRARY SOURCES slam_program.cpp LINKS rise_slam_run rise::io CLI11::CLI11 OPTIMIZE 1)
