#pragma once

// The estimator's flags, which rise_slam and rise_evaluate share.

#include <CLI/CLI.hpp>
#include <string>
#include <utility>
#include <vector>

#include "rise/io/config_file.hpp"
#include "slam_run.hpp"

namespace command {

class SlamFlags {
 public:
  void add_to(CLI::App& app) {
    CLI::Option* const options[] = {
        app.add_flag("--start-from-truth", start_from_truth_,
                     "Start from the ground truth at the first frame it covers"),
        app.add_option("--backend", backend_, "Run it once a relocalization phase, or on all news")
            ->type_name("once|continuous"),
        app.add_option("--precision", precision_, "The factor's scalar (default: float)")
            ->check(CLI::IsMember({"float", "double"}).description(""))
            ->type_name("float|double"),
        app.add_flag("--realtime", realtime_, "Feed data at its own pace; never wait for the backend"),
        app.add_option("--config", config_file_, "Options in YAML")->type_name("FILE"),
        app.add_option("--set", assignments_, "One option, over --config; may be repeated")
            ->type_name("NAME=VALUE")
            ->allow_extra_args(false)};
    for (CLI::Option* option : options) option->group("Estimator");
  }

  /// Later sources win: the defaults, --config, `own_file`, --set, the flags.
  rise::io::Config config(const std::string& own_file = "") const {
    rise::io::Config config;
    for (const std::string& file : {config_file_, own_file}) {
      if (!file.empty()) config = rise::io::read_config(file, config);
    }
    for (const std::string& assignment : assignments_) rise::io::set_option(config, assignment);
    if (!backend_.empty()) rise::io::set_option(config, "backend", backend_);
    if (realtime_) config.slam.realtime = true;
    config.validate();
    return config;
  }

  rise::io::RunResult run(const rise::io::Sequence& sequence, rise::io::RunSettings settings) const {
    settings.start_from_truth = start_from_truth_;
    return run_with_progress(sequence, std::move(settings), precision_ == "double");
  }

 private:
  bool start_from_truth_ = false;
  bool realtime_ = false;
  std::string backend_;
  std::string precision_;
  std::string config_file_;
  std::vector<std::string> assignments_;
};

}  // namespace command
