#pragma once

// VisualInertialSlam in either precision, with an image pipeline in front of it once it gets an image.

#include <cstddef>
#include <deque>
#include <filesystem>
#include <memory>
#include <opencv2/core.hpp>
#include <optional>
#include <utility>
#include <variant>
#include <vector>

#include "policies.hpp"
#include "rise/io/config_file.hpp"
#include "rise/io/map_file.hpp"
#include "rise/vi/system.hpp"
#include "rise/vision/image_pipeline.hpp"

namespace rise::python {

class SlamObject : public Owner {
 public:
  using Summaries = std::vector<FrameSummary>;

  SlamObject(const Calibration& calibration, const io::Config& config, bool in_double, std::vector<cv::Mat> masks,
             const JPolicy& j_policy, const GainPolicy& gain_policy)
      : calibration_(calibration),
        config_(config),
        masks_(std::move(masks)),
        system_(in_double ? System(VisualInertialSlam<double>(calibration, config.slam))
                          : System(VisualInertialSlam<float>(calibration, config.slam))) {
    std::visit([this](auto& system) { system.on_frame([this](const FrameSummary& frame) { done_.push_back(frame); }); },
               system_);
    if (!masks_.empty()) start_pipeline();
    if (!j_policy && !gain_policy) return;
    if (!in_double) throw InputError("a policy in Python needs precision='double'");
    std::get<VisualInertialSlam<double>>(system_).set_policy(make_policy(*this, j_policy, gain_policy));
  }

  const Calibration& calibration() const { return calibration_; }

  /// Calls `work(system)` without the GIL.
  template <typename Work>
  auto call(const Work& work) {
    return without_gil([&] { return std::visit(work, system_); });
  }

  Summaries add_imu(const std::vector<ImuSample>& samples) {
    for (const ImuSample& sample : samples) {
      call([&](auto& system) {
        system.add_imu(sample);
        if (pipeline_) return pipeline_->add_imu(sample);
        recent_imu_.push_back(sample);
        if (recent_imu_.size() > kRecentSamples) recent_imu_.pop_front();
      });
      check_signals();
    }
    return std::exchange(done_, {});
  }

  Summaries add_frame(const Frame& frame) {
    call([&](auto& system) { system.add_frame(frame); });
    return std::exchange(done_, {});
  }

  Summaries add_images(Nanoseconds time_ns, const std::vector<cv::Mat>& images) {
    call([&](auto& system) {
      if (!pipeline_) start_pipeline();
      pipeline_->add_images(time_ns, images);
      system.add_frame(pipeline_->take());
    });
    return std::exchange(done_, {});
  }

  Summaries finish() {
    call([](auto& system) { system.finish(); });
    return std::exchange(done_, {});
  }

  void reset() {
    call([this](auto& system) {
      system.reset();
      pipeline_.reset();
      recent_imu_.clear();
      done_.clear();
    });
  }

  void load_map(const std::filesystem::path& path) {
    call([&](auto& system) {
      if (system.input_counts().frames > 0) throw InputError("load the map before the first frame, or after reset()");
      io::MapFile file = io::read_map(path);
      io::detail::reserve_landmark_ids(file);
      system.load_map(std::move(file.map));
      places_ = std::move(file.places);
      pipeline_.reset();
    });
  }

  void save_map(const std::filesystem::path& path) {
    io::detail::require_replaceable(path, io::detail::kMapMagic);
    call([&](auto& system) { io::write_map(path, {system.saved_map(), pipeline_ ? pipeline_->places() : places_}); });
  }

 private:
  using System = std::variant<VisualInertialSlam<float>, VisualInertialSlam<double>>;

  static constexpr std::size_t kRecentSamples = 4000;  // Seconds of them, for the first image's attitude.

  void start_pipeline() {
    pipeline_.emplace(calibration_, config_.vision, places_, masks_);
    for (const ImuSample& sample : std::exchange(recent_imu_, {})) pipeline_->add_imu(sample);
  }

  Calibration calibration_;
  io::Config config_;
  std::vector<cv::Mat> masks_;
  vision::PlaceMap places_;
  Summaries done_;  ///< What a call that raised has processed goes out with the next.
  System system_;
  std::deque<ImuSample> recent_imu_;
  std::optional<vision::ImagePipeline> pipeline_;
};

}  // namespace rise::python
