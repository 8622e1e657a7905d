#pragma once

/// @file
/// All the work on an image, on the calling thread.

#include <opencv2/core.hpp>
#include <opencv2/imgproc.hpp>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "rise/error.hpp"
#include "rise/vision/detail/places/place_recognizer.hpp"
#include "rise/vision/detail/repeat_detector.hpp"
#include "rise/vision/detail/tracking/feature_tracker.hpp"
#include "rise/vision/detail/working_image.hpp"

namespace rise::vision::detail {

class ImageFrontend {
 public:
  /// @throws InputError if an argument is not valid.
  ImageFrontend(const Calibration& calibration, const VisionOptions& options, PlaceMap places, const cv::Mat& mask = {})
      : size_(trackable(calibration).camera),
        full_camera_(calibration.camera),
        may_hold_full_size_(size_.is_reduced() && !places.keyframes.empty()),
        recognize_(validated(options).place_recognition),
        tracker_(at_working_size(calibration), options, validated(places).next_track_id, forbidden_by(mask)),
        recognizer_(options, 1 / size_.camera().fx, std::move(places.keyframes)) {}

  /// Takes a finite sample that is later than the one before.
  void add_imu(const ImuSample& sample) { tracker_.add_imu(sample); }

  /// Takes an image that is later than the one before. Gives nothing if it repeats that one.
  /// @throws InputError, and changes nothing, if it is of the wrong type or not of the calibration's size.
  std::optional<Frame> process(Nanoseconds time_ns, const cv::Mat& image) {
    check(image, "the image at " + std::to_string(time_ns) + " ns");
    const cv::Mat gray = size_.reduce(to_gray(image));
    if (repeats_.is_repeat(time_ns, gray, tracker_)) return std::nullopt;
    if (std::optional<View> view = tracker_.follow(time_ns, gray)) {
      // The tests over several views need views that differ, however often the tracker makes one.
      const bool search = recognize_ && (!searched_ns_ || to_seconds(time_ns - *searched_ns_) > kSearchIntervalS);
      const std::vector<Sighting> sightings = search ? recognize(*view, image) : std::vector<Sighting>();
      for (const Sighting& sighting : sightings) tracker_.start_track(view->points[sighting.point]);
      tracker_.replenish(*view);
      if (search) {
        recognizer_.update(*view, sightings);
        searched_ns_ = time_ns;
      }
    }
    repeats_.remember(time_ns, gray, tracker_);
    Frame frame{time_ns, {}};
    frame.observations.reserve(tracker_.tracks().size());
    for (const Track& track : tracker_.tracks()) {
      if (track.moving_ns) continue;
      frame.observations.push_back({track.id, size_.to_full(track.pixel), recognizer_.same_as(track.id)});
    }
    return frame;
  }

  PlaceMap places() const { return {tracker_.next_id(), recognizer_.keyframes()}; }

 private:
  static constexpr double kSearchIntervalS = 0.12;  // Half the usual time between views.

  template <typename Argument>
  static const Argument& validated(const Argument& argument) {
    argument.validate();
    return argument;
  }

  static std::string to_text(cv::Size size) { return std::to_string(size.width) + " x " + std::to_string(size.height); }

  static const Calibration& trackable(const Calibration& calibration) {
    const cv::Size size(validated(calibration).camera.width_px, calibration.camera.height_px);
    if (size.width < WorkingSize::kMinSidePx || size.height < WorkingSize::kMinSidePx) {
      throw InputError("the camera's images of " + to_text(size) + " pixels are too small to track; each side needs " +
                       std::to_string(WorkingSize::kMinSidePx));
    }
    return calibration;
  }

  /// A map file does not say at what size its images were described, and older ones kept the full size. So the two
  /// sizes take turns for as long as neither finds a place.
  std::vector<Sighting> recognize(const View& view, const cv::Mat& image) {
    std::vector<Sighting> sightings = recognizer_.recognize(search_at_full_size_ ? at_full_size(view, image) : view);
    if (may_hold_full_size_ && sightings.empty()) search_at_full_size_ = !search_at_full_size_;
    return sightings;
  }

  View at_full_size(View view, const cv::Mat& image) const {
    for (ViewPoint& point : view.points) point.pixel = size_.to_full(point.pixel);
    describe(to_gray_bytes(image), full_camera_, true, view);
    return view;
  }

  Calibration at_working_size(Calibration calibration) const {
    calibration.camera = size_.camera();
    return calibration;
  }

  /// The pixels at the working size that a black pixel of the mask has a share in.
  cv::Mat forbidden_by(const cv::Mat& mask) const {
    if (mask.empty()) return {};
    check(mask, "the mask");
    cv::Mat black;
    cv::inRange(mask, cv::Scalar::all(0), cv::Scalar(0, 0, 0, 65535), black);  // Whatever its alpha.
    if (cv::countNonZero(black) == black.rows * black.cols) {
      throw InputError("the mask is all black, so nothing could be tracked; make the pixels to track white");
    }
    return size_.reduce(black);
  }

  void check(const cv::Mat& image, const std::string& name) const {
    if (image.empty()) throw InputError(name + " is empty; check that its file could be read");
    if (!has_image_type(image)) {
      throw InputError(name + " has type " + cv::typeToString(image.type()) +
                       "; convert it to gray, BGR or BGRA of 8 or 16 unsigned bits");
    }
    if (image.size() != size_.full_size()) {
      throw InputError(name + " has a size of " + to_text(image.size()) + " pixels, but the calibration is for " +
                       to_text(size_.full_size()) + "; use the calibration of this camera and resolution");
    }
  }

  WorkingSize size_;
  Camera full_camera_;
  bool may_hold_full_size_;  // The loaded map.
  bool search_at_full_size_ = false;
  bool recognize_;
  FeatureTracker tracker_;
  PlaceRecognizer recognizer_;
  RepeatDetector repeats_;
  std::optional<Nanoseconds> searched_ns_;
};

}  // namespace rise::vision::detail
