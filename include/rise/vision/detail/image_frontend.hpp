#pragma once

/// @file
/// All the work on an image, on the calling thread.

#include <opencv2/core.hpp>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "rise/error.hpp"
#include "rise/vision/detail/places/place_recognizer.hpp"
#include "rise/vision/detail/tracking/feature_tracker.hpp"

namespace rise::vision::detail {

class ImageFrontend {
 public:
  /// @throws InputError if an argument is not valid.
  ImageFrontend(const Calibration& calibration, const VisionOptions& options, PlaceMap places)
      : size_(validated(calibration).camera.width_px, calibration.camera.height_px),
        recognize_(validated(options).place_recognition),
        tracker_(calibration, options, validated(places).next_track_id),
        recognizer_(options, 1 / calibration.camera.fx, std::move(places.keyframes)) {
    if (size_.width < kMinSidePx || size_.height < kMinSidePx) {
      throw InputError("the camera's images of " + to_text(size_) + " pixels are too small to track; each side needs " +
                       std::to_string(kMinSidePx));
    }
  }

  /// Takes a finite sample that is later than the one before.
  void add_imu(const ImuSample& sample) { tracker_.add_imu(sample); }

  /// Takes an image that is later than the one before.
  /// @throws InputError, and changes nothing, if it is not 8-bit gray or not of the calibration's size.
  Frame process(Nanoseconds time_ns, const cv::Mat& image) {
    check(time_ns, image);
    // OpenCV's filters would read the pixels around a region of a larger image.
    if (std::optional<View> view = tracker_.follow(time_ns, image.isSubmatrix() ? image.clone() : image)) {
      // The tests over several views need views that differ, however often the tracker makes one.
      const bool search = recognize_ && (!searched_ns_ || to_seconds(time_ns - *searched_ns_) > kSearchIntervalS);
      const std::vector<Sighting> sightings = search ? recognizer_.recognize(*view) : std::vector<Sighting>();
      for (const Sighting& sighting : sightings) tracker_.start_track(view->points[sighting.point]);
      tracker_.replenish(*view);
      if (search) {
        recognizer_.update(*view, sightings);
        searched_ns_ = time_ns;
      }
    }
    Frame frame = tracker_.frame();
    for (Observation& observation : frame.observations) observation.same_as = recognizer_.same_as(observation.id);
    return frame;
  }

  PlaceMap places() const { return {tracker_.next_id(), recognizer_.keyframes()}; }

 private:
  static constexpr double kSearchIntervalS = 0.12;
  static constexpr int kMinSidePx = 64;

  template <typename Argument>
  static const Argument& validated(const Argument& argument) {
    argument.validate();
    return argument;
  }

  static std::string to_text(cv::Size size) { return std::to_string(size.width) + " x " + std::to_string(size.height); }

  void check(Nanoseconds time_ns, const cv::Mat& image) const {
    const auto refuse = [time_ns](const std::string& cause) {
      throw InputError("the image at " + std::to_string(time_ns) + " ns " + cause);
    };
    if (image.empty()) refuse("is empty; check that its file could be read");
    if (image.dims != 2 || image.type() != CV_8UC1) {
      refuse("has type " + cv::typeToString(image.type()) + "; convert it to 8-bit gray (CV_8UC1)");
    }
    if (image.size() != size_) {
      refuse("has a size of " + to_text(image.size()) + " pixels, but the calibration is for " + to_text(size_) +
             "; use the calibration of this camera and resolution");
    }
  }

  cv::Size size_;
  bool recognize_;
  FeatureTracker tracker_;
  PlaceRecognizer recognizer_;
  std::optional<Nanoseconds> searched_ns_;
};

}  // namespace rise::vision::detail
