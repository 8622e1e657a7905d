#pragma once

/// @file
/// All the work on the images of a frame, on the calling thread. The cameras take their turns in order: each gets
/// stereo matches of the earlier ones' tracks, tracks its own features, and hands over those that an earlier camera
/// sees too.

#include <cstddef>
#include <deque>
#include <memory>
#include <opencv2/core.hpp>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "rise/error.hpp"
#include "rise/vision/detail/places/place_recognizer.hpp"
#include "rise/vision/detail/repeat_detector.hpp"
#include "rise/vision/detail/rig/camera_input.hpp"
#include "rise/vision/detail/rig/stereo_matcher.hpp"
#include "rise/vision/detail/tracking/feature_tracker.hpp"

namespace rise::vision::detail {

class ImageFrontend {
 public:
  /// @param masks None, or one for each camera, which may be empty.
  /// @throws InputError if an argument is not valid.
  ImageFrontend(const Calibration& calibration, const VisionOptions& options, PlaceMap places,
                const std::vector<cv::Mat>& masks)
      : attitude_(validated(calibration)),
        next_id_(std::make_shared<TrackId>(validated(places).next_track_id)),
        recognize_(validated(options).place_recognition),
        has_loaded_places_(!places.keyframes.empty()),
        recognizer_(options, std::move(places.keyframes)) {
    const std::size_t count = calibration.camera_count();
    if (!masks.empty() && masks.size() != count) {
      throw InputError("there are " + std::to_string(masks.size()) + " masks for " + std::to_string(count) +
                       " cameras; give one for each, which may be empty");
    }
    for (std::size_t camera = 0; camera < count; ++camera) {
      const CameraInput input(calibration.mounted(camera), count == 1 ? "" : " of camera " + std::to_string(camera));
      std::vector<StereoMatcher> matchers;
      matchers.reserve(camera);
      for (const RigCamera& earlier : cameras_) {
        matchers.emplace_back(earlier.input.at_working_size(), input.at_working_size(), options.outlier_threshold_px);
      }
      FeatureTracker tracker(input.size().camera(), attitude_.of_camera(calibration, camera), options, next_id_,
                             input.forbidden_by(masks.empty() ? cv::Mat() : masks[camera]));
      cameras_.push_back({input, std::move(tracker), std::move(matchers)});
    }
  }

  /// Takes a finite sample that is later than the one before.
  void add_imu(const ImuSample& sample) { attitude_.add(sample); }

  /// Takes each camera's image, if it has one, at a time later than the one before. An image that repeats its camera's
  /// last one counts as missing, and if none is left there is no frame.
  /// @throws InputError, and changes nothing, if one is of the wrong type or not of the calibration's size.
  std::optional<Frame> process(Nanoseconds time_ns, const std::vector<std::optional<cv::Mat>>& images) {
    std::vector<cv::Mat> grays(cameras_.size());
    for (std::size_t camera = 0; camera < cameras_.size(); ++camera) {
      if (const std::optional<cv::Mat>& image = images[camera])
        grays[camera] = cameras_[camera].input.working_image(time_ns, *image);
    }
    bool has_image = false;
    for (std::size_t camera = 0; camera < cameras_.size(); ++camera) {
      RigCamera& own = cameras_[camera];
      own.has_image = !grays[camera].empty() && !own.repeats.is_repeat(time_ns, grays[camera], own.tracker);
      if (!own.has_image) continue;
      has_image = true;
      own.tracker.set_image(grays[camera]);
      std::vector<TrackId>* const released = camera + 1 < cameras_.size() ? &own.released : nullptr;
      if (std::optional<View> view = own.tracker.update(time_ns, tracks_before(camera, time_ns), released)) {
        view->camera = camera;
        use_view(*view, images[camera].value_or(cv::Mat()));
      }
      own.repeats.remember(time_ns, grays[camera], own.tracker);
      hand_over(camera);
    }
    return has_image ? std::optional(frame_at(time_ns)) : std::nullopt;
  }

  PlaceMap places() const { return {*next_id_, recognizer_.keyframes()}; }

 private:
  static constexpr double kSearchIntervalS = 0.12;  // Half the usual time between views.

  /// All that belongs to one camera.
  struct RigCamera {
    CameraInput input;
    FeatureTracker tracker;
    std::vector<StereoMatcher> matchers;  // With each earlier camera.
    RepeatDetector repeats = {};
    std::vector<TrackId> released = {};  // In its last image, for the later cameras.
    bool has_image = false;              // In the present frame.
    bool search_at_full_size = false;
    std::optional<Nanoseconds> searched_ns = std::nullopt;
  };

  template <typename Argument>
  static const Argument& validated(const Argument& argument) {
    argument.validate();
    return argument;
  }

  EarlierTracks tracks_before(std::size_t camera, Nanoseconds time_ns) {
    EarlierTracks tracks;
    for (std::size_t earlier = 0; earlier < camera; ++earlier) {
      const FeatureTracker& owner = cameras_[earlier].tracker;
      if (!cameras_[earlier].has_image) {
        for (const Track& track : owner.tracks()) tracks.released.insert(track.id);
        continue;
      }
      for (const TrackMatch& match : cameras_[camera].matchers[earlier].into_second(
               time_ns, owner.tracks(), owner.pyramid(), cameras_[camera].tracker.pyramid())) {
        if (tracks.primary.count(match.id) == 0) tracks.matches.push_back(match);
      }
      for (const Track& track : owner.tracks()) {
        if (!track.is_secondary) tracks.primary.insert(track.id);
      }
      tracks.released.insert(cameras_[earlier].released.begin(), cameras_[earlier].released.end());
    }
    return tracks;
  }

  void hand_over(std::size_t camera) {
    const FeatureTracker& giver = cameras_[camera].tracker;
    for (std::size_t earlier = 0; earlier < camera; ++earlier) {
      if (!cameras_[earlier].has_image) continue;
      FeatureTracker& taker = cameras_[earlier].tracker;
      for (const TrackMatch& match :
           cameras_[camera].matchers[earlier].into_first(giver.tracks(), taker.pyramid(), giver.pyramid())) {
        taker.adopt(match);
      }
    }
  }

  void use_view(View& view, const cv::Mat& image) {
    RigCamera& own = cameras_[view.camera];
    // The tests over several views need views that differ, however often the tracker makes one.
    const bool search = recognize_ && view.is_whole &&
                        (!own.searched_ns || to_seconds(view.time_ns - *own.searched_ns) > kSearchIntervalS);
    const std::vector<MapObservation> observations = search ? recognize(view, image) : std::vector<MapObservation>();
    for (const MapObservation& observation : observations) own.tracker.start_track(view.points[observation.point]);
    own.tracker.replenish(view);
    if (!search) return;
    recognizer_.update(view, observations);
    own.searched_ns = view.time_ns;
  }

  /// A map file does not say at what size its images were described, and older ones kept the full size. So the two
  /// sizes take turns for as long as neither finds a place.
  std::vector<MapObservation> recognize(const View& view, const cv::Mat& image) {
    RigCamera& own = cameras_[view.camera];
    std::vector<TrackId> elsewhere;
    for (const RigCamera& other : cameras_) {
      if (&other == &own) continue;
      for (const Track& track : other.tracker.tracks()) elsewhere.push_back(track.id);
    }
    std::vector<MapObservation> observations =
        recognizer_.recognize(own.search_at_full_size ? at_full_size(view, own.input, image) : view, elsewhere);
    if (has_loaded_places_ && own.input.size().is_reduced() && observations.empty())
      own.search_at_full_size = !own.search_at_full_size;
    return observations;
  }

  static View at_full_size(View view, const CameraInput& input, const cv::Mat& image) {
    for (ViewPoint& point : view.points) point.pixel = input.size().to_full(point.pixel);
    describe(to_gray_bytes(image), input.full_camera(), true, view);
    return view;
  }

  Frame frame_at(Nanoseconds time_ns) const {
    Frame frame{time_ns, {}};
    for (std::size_t camera = 0; camera < cameras_.size(); ++camera) {
      const RigCamera& own = cameras_[camera];
      if (!own.has_image) continue;
      for (const Track& track : own.tracker.tracks()) {
        if (track.moving_ns) continue;
        frame.observations.push_back(
            {track.id, own.input.size().to_full(track.pixel), recognizer_.same_as(track.id), camera});
      }
    }
    return frame;
  }

  CameraAttitude attitude_;
  std::shared_ptr<TrackId> next_id_;
  bool recognize_;
  bool has_loaded_places_;
  PlaceRecognizer recognizer_;
  std::deque<RigCamera> cameras_;
};

}  // namespace rise::vision::detail
