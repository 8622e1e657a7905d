rise_add_programs(all_examples)

if(TARGET rise_slam)
  install(TARGETS rise_slam COMPONENT Runtime OPTIONAL)
endif()
