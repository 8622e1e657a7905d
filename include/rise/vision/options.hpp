#pragma once

/// @file
/// Options of the image pipeline. This header needs no OpenCV.

#include "rise/detail/message.hpp"
#include "rise/error.hpp"

namespace rise::vision {

/// for_each_vision_option() describes each one.
struct VisionOptions {
  int tracks = 180;
  bool lucas_kanade = true;
  double outlier_threshold_px = 1.0;
  bool place_recognition = true;
  double min_loop_age_s = 5;
  int min_loop_matches = 15;
  int queued_images = 8;

  /// @throws InputError naming the first option that is out of range.
  void validate() const {
    using rise::detail::require_within;
    require_within("the option vision.tracks", tracks, 20, 2000);
    require_within("the option vision.outlier_threshold_px", outlier_threshold_px, 0.1, 20);
    require_within("the option vision.min_loop_age_s", min_loop_age_s, 2, 1e6);
    require_within("the option vision.min_loop_matches", min_loop_matches, 12, 1000);
    require_within("the option vision.queued_images", queued_images, 1, 256);
  }
};

/// Calls `visit(name, value, description)` for every option, with `value` a reference to a bool, an int or a double.
/// `Options` is VisionOptions, const or not.
template <typename Options, typename Visitor>
void for_each_vision_option(Options& options, Visitor&& visit) {
  visit("tracks", options.tracks, "Tracks to keep alive. Points found again in the map may add a third more.");
  visit("lucas_kanade", options.lucas_kanade, "Follow image patches. Otherwise match ORB descriptors alone.");
  visit("outlier_threshold_px", options.outlier_threshold_px, "A track ends this far from its epipolar line.");
  visit("place_recognition", options.place_recognition, "Keep keyframes, and recognize their places.");
  visit("min_loop_age_s", options.min_loop_age_s, "A place seen more recently than this makes no loop.");
  visit("min_loop_matches", options.min_loop_matches, "Descriptor matches that must agree on a place's geometry.");
  visit("queued_images", options.queued_images, "Images that may be in the pipeline at once.");
}

}  // namespace rise::vision
