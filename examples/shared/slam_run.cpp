#include "slam_run.hpp"

#include <unistd.h>

#include <chrono>
#include <cstddef>
#include <iostream>
#include <string>

#include "interrupts.hpp"
#include "rise/io/run.hpp"
#ifdef RISE_HAVE_VISION
#include "rise/io/image_source.hpp"
#endif

namespace command {
namespace {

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

}  // namespace

rise::io::RunResult run_with_progress(const rise::io::Sequence& sequence, rise::io::RunSettings settings,
                                      bool in_double) {
#ifdef RISE_HAVE_VISION
  cv::setNumThreads(0);  // At these image sizes, OpenCV's pool only takes time from the estimator.
  settings.open_images = rise::io::open_image_source;
#endif
  ProgressBar bar;
  settings.on_progress = [&bar](const rise::io::Progress& progress) { bar.show(progress); };
  settings.interrupt = &interrupted;
  return in_double ? rise::io::run_sequence<double>(sequence, settings)
                   : rise::io::run_sequence<float>(sequence, settings);
}

}  // namespace command
