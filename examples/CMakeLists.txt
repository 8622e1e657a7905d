rise_add_programs(all_examples)
rise_optimize_lightly(custom_schmidt exploration imu_with_fixes live partial_update relocalization schmidt_msckf)

if(TARGET rise_slam)
  install(TARGETS rise_slam COMPONENT Runtime OPTIONAL)
endif()
