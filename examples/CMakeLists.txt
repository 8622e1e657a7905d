# The commands.
rise_add_target(rise_slam LINKS rise_slam_program OPTIMIZE 1)
rise_add_target(rise_evaluate LINKS rise_slam_run rise::io CLI11::CLI11 OPTIMIZE 1)
rise_add_target(rise_simulate LINKS rise::io CLI11::CLI11 OPTIONAL rise::vision OPTIMIZE 1)

# The examples.
rise_add_target(consistency LINKS rise_system CLI11::CLI11 OPTIMIZE 1)
rise_add_target(custom_schmidt OPTIMIZE 1)
rise_add_target(exploration OPTIMIZE 1)
rise_add_target(imu_with_fixes OPTIMIZE 1)
rise_add_target(landmark_slam LINKS CLI11::CLI11)
rise_add_target(live LINKS rise_system OPTIMIZE 1)
rise_add_target(partial_update OPTIMIZE 1)
rise_add_target(pose_graph LINKS CLI11::CLI11)
rise_add_target(relocalization OPTIMIZE 1)
rise_add_target(schmidt_msckf OPTIMIZE 1)

rise_add_group(all_examples)

if(TARGET rise_slam)
  install(TARGETS rise_slam COMPONENT Runtime OPTIONAL)
endif()
