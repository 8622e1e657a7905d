#pragma once

// What rise_slam and rise_evaluate share: the estimator's flags, Ctrl-C and the progress bar.

#include <unistd.h>

#include <CLI/CLI.hpp>
#include <atomic>
#include <chrono>
#include <csignal>
#include <cstddef>
#include <ctime>
#include <iostream>
#include <string>
#include <vector>

#include "command.hpp"
#include "instances.hpp"
#include "rise/io.hpp"
#ifdef RISE_HAVE_VISION
#include "rise/io/image_source.hpp"
#endif

namespace command {

/// Drawn on standard error, and only if that is a terminal.
class ProgressBar {
 public:
  ProgressBar() = default;
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;
  ~ProgressBar() {
    if (on_terminal_) std::cerr << "\r\033[K";
  }

  void show(const rise::io::Progress& progress) {
    const auto now = std::chrono::steady_clock::now();
    if (!on_terminal_ || now < next_) return;
    next_ = now + std::chrono::milliseconds(100);
    const auto done = static_cast<std::size_t>(progress.share * kWidth);
    const bool tracking = progress.status == rise::TrackingStatus::kTracking;
    std::cerr << "\r[" << std::string(done, '#') << std::string(kWidth - done, '.') << "] "
              << static_cast<int>(100 * progress.share) << "%  " << static_cast<int>(progress.sensor_time_s) << " s  "
              << (tracking ? to_string(progress.mode) : to_string(progress.status)) << "\033[K";
  }

 private:
  static constexpr std::size_t kWidth = 36;
  bool on_terminal_ = isatty(STDERR_FILENO) != 0;
  std::chrono::steady_clock::time_point next_;
};

inline std::atomic<bool> interrupted{false};

/// The first signal ends the run in good order; a later Ctrl-C ends the program at once. Tools such as timeout
/// send one signal twice, so the second counts only after a second.
inline void catch_interrupts() {
  std::signal(SIGTERM, [](int) { interrupted = true; });
  std::signal(SIGINT, [](int) {
    static std::atomic<std::time_t> first{0};
    if (!interrupted.exchange(true)) first = std::time(nullptr);
    if (std::time(nullptr) > first + 1) _exit(kFailure);
  });
}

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
#ifdef RISE_HAVE_VISION
    cv::setNumThreads(0);  // At these image sizes, OpenCV's pool only takes time from the estimator.
    settings.open_images = rise::io::open_image_source;
#endif
    ProgressBar bar;
    settings.on_progress = [&bar](const rise::io::Progress& progress) { bar.show(progress); };
    settings.interrupt = &interrupted;
    settings.start_from_truth = start_from_truth_;
    return precision_ == "double" ? rise::io::run_sequence<double>(sequence, settings)
                                  : rise::io::run_sequence<float>(sequence, settings);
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
