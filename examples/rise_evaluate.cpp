// Runs every sequence in a folder, without and with loops, and prints the accuracy table in Markdown.

#include <algorithm>
#include <filesystem>
#include <iostream>
#include <map>
#include <string>
#include <vector>

#include "rise/io/accuracy_table.hpp"
#include "shared/command.hpp"
#include "shared/interrupts.hpp"
#include "shared/slam_command.hpp"

namespace {

constexpr const char* kFooter = R"(Examples:
  rise_evaluate euroc > table.md                   beside the paper's figures
  rise_evaluate data --start-from-truth --config-for kitti06=examples/config/kitti.yaml
  rise_evaluate data --only MH_01_easy --loops on --set window_poses=12 --out runs

Exit status: 0 if every run gave a usable trajectory, 2 if the options were
refused, 1 otherwise. The table names the cause of each failure.)";

using Folders = std::map<std::string, std::filesystem::path>;

Folders sequences_by_name(const std::string& folder) {
  Folders folders;
  for (const std::filesystem::path& path : rise::io::find_sequences(folder)) {
    folders[rise::io::sequence_name(path)] = path;
  }
  return folders;
}

const std::string& known(const std::string& name, const Folders& folders) {
  if (folders.count(name) == 0) throw rise::InputError("the folder has no sequence '" + name + "'");
  return name;
}

/// One bad sequence does not end the evaluation.
rise::io::RunResult try_run(const command::SlamFlags& flags, const std::filesystem::path& folder,
                            const rise::io::SequenceOptions& input, const rise::io::RunSettings& settings) {
  try {
    return flags.run(rise::io::open_sequence(folder, input), settings);
  } catch (const rise::Error& error) {
    rise::io::RunResult failed;
    failed.sequence_name = rise::io::sequence_name(folder);
    failed.config = settings.config;
    failed.failure = error.what();
    return failed;
  }
}

}  // namespace

int main(int argc, char** argv) {
  std::string folder;
  std::string out;
  std::string loops = "both";
  std::vector<std::string> only;
  std::vector<std::string> own_configs;
  rise::io::SequenceOptions input;
  rise::io::RunSettings settings;
  command::SlamFlags flags;

  CLI::App app("Prints the accuracy of RISE-SLAM on every sequence in a folder.", "rise_evaluate");
  app.footer(kFooter);
  app.add_option("FOLDER", folder, "Holds sequences in the EuRoC layout")->type_name("")->required();
  app.add_option("--only", only, "Run just these sequences")
      ->type_name("NAME,...")
      ->delimiter(',')
      ->allow_extra_args(false);
  command::add_cameras_option(app, input.cameras, "Use these cameras together, such as 0,1");
  app.add_option("--loops", loops, "Which runs to make (default: both)")
      ->check(CLI::IsMember({"on", "off", "both"}).description(""))
      ->type_name("on|off|both");
  app.add_option("--config-for", own_configs, "Options of one sequence, over --config")
      ->type_name("NAME=FILE")
      ->allow_extra_args(false);
  app.add_flag("--covariance", settings.covariance, "Take the NEES over every frame, not over a sample");
  app.add_option("--out", out, "Keep each run's files in DIR/NAME/loops and no-loops")->type_name("DIR");
  flags.add_to(app);

  const int status = command::run(app, argc, argv, [&] {
    rise::io::detail::camera_numbers(input);  // Refuses a bad list once, and not for every run.
    const Folders folders = sequences_by_name(folder);
    std::map<std::string, rise::io::Config> configs;
    for (const auto& [name, path] : folders) configs[name] = flags.config();
    for (const std::string& assignment : own_configs) {
      const std::size_t equals = assignment.find('=');
      if (equals == std::string::npos) throw CLI::ValidationError("--config-for takes NAME=FILE");
      configs[known(assignment.substr(0, equals), folders)] = flags.config(assignment.substr(equals + 1));
    }
    for (const std::string& name : only) known(name, folders);

    command::catch_interrupts();
    rise::io::AccuracyTable table;
    for (const auto& [name, path] : folders) {
      if (!only.empty() && std::find(only.begin(), only.end(), name) == only.end()) continue;
      for (const bool with_loops : {false, true}) {
        if (loops == (with_loops ? "off" : "on") || command::interrupted) continue;
        std::cerr << name << (with_loops ? ", with loops\n" : ", without loops\n");
        settings.config = configs.at(name);
        settings.config.slam.loops = with_loops;
        if (!out.empty()) settings.out_folder = std::filesystem::path(out) / name / (with_loops ? "loops" : "no-loops");
        table.add(try_run(flags, path, input, settings));
      }
    }
    std::cout << table.markdown() << std::flush;
    if (command::interrupted) throw rise::Error("interrupted");
    if (table.has_failure()) throw rise::Error("some runs failed, as listed under the table");
    return command::kSuccess;
  });
  return command::pass_on_interrupt(status);
}
