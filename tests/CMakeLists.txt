option(RISE_UNITY_TESTS "Compile each folder of tests as one file, so that its templates are instantiated once" ON)
option(RISE_JOIN_TESTS "Do the same across related folders. That is quicker still, but needs more memory" OFF)

find_package(Catch2 QUIET)
if(NOT Catch2_FOUND)
  message(STATUS "Leaving out the tests: the package Catch2 was not found")
  return()
endif()
include(${PROJECT_SOURCE_DIR}/cmake/Tests.cmake)

# The layers. The kernels are tested as a release compiles them, and the tracker's tests need the speed.
rise_add_tests(linalg)
rise_add_tests(geometry OPTIMIZE 1)
rise_add_tests(factor OPTIMIZE 1)
rise_add_tests(estimators OPTIMIZE 1)
rise_add_tests(slam OPTIMIZE 1)
rise_add_tests(nonlinear OPTIMIZE 1)
rise_add_tests(vi LINKS rise_system OPTIMIZE 1)
rise_add_tests(sim OPTIMIZE 1)
rise_add_tests(eval OPTIMIZE 1)
rise_add_tests(vision LINKS rise_system rise::vision)
rise_add_tests(io LINKS rise_system rise::io OPTIMIZE 1)

# The whole system.
rise_add_tests(system LINKS rise_system OPTIMIZE 1)
rise_add_tests(whole_run LINKS rise_system rise::io rise::vision)

# The programs, as a user runs them.
rise_add_tests(cli OPTIONAL rise::vision OPTIMIZE 1
  RUNS rise_slam rise_simulate rise_evaluate custom_schmidt exploration live relocalization)
rise_add_tests(examples RUNS imu_with_fixes partial_update schmidt_msckf OPTIMIZE 1)
rise_add_tests(pose_graph RUNS landmark_slam pose_graph OPTIMIZE 1)
rise_add_target(released_programs SOURCES released/programs.cpp OPTIMIZE 1)
rise_add_tests(released OPTIONAL rise::vision OPTIMIZE 1
  RUNS released_programs rise_slam rise_simulate rise_evaluate pose_graph consistency)

set(core_folders geometry factor estimators slam nonlinear)
if(NOT RISE_JOIN_TESTS)
  # Each folder is a program.
elseif(RISE_SANITIZE STREQUAL "thread")
  # Without rise_system, the system is compiled in the same file as the tests, and shares their templates.
  rise_join_tests(sanitized FOLDERS slam nonlinear whole_run WITHOUT rise_system)
elseif(RISE_SANITIZE)
  rise_join_tests(sanitized FOLDERS linalg ${core_folders} io whole_run WITHOUT rise_system)
else()
  rise_join_tests(core FOLDERS ${core_folders} pose_graph OPTIMIZE 1)
  rise_join_tests(tracks FOLDERS vi sim eval io system OPTIMIZE 1)
  rise_join_tests(images FOLDERS vision whole_run)
  rise_join_tests(programs FOLDERS cli examples released OPTIMIZE 1)
endif()
rise_add_remaining_tests()
