// Runs RISE-SLAM on a recording. docs/command.md is its manual.

#include "shared/interrupts.hpp"
#include "shared/slam_program.hpp"

int main(int argc, char** argv) { return command::pass_on_interrupt(command::slam_program(argc, argv, nullptr)); }
