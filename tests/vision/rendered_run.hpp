#pragma once

// Small rendered sequences, and the truth about the tracks made from them.

#include <algorithm>
#include <cstddef>
#include <limits>
#include <map>
#include <opencv2/core.hpp>
#include <vector>

#include "rise/sim/paths.hpp"
#include "rise/sim/room_renderer.hpp"
#include "rise/sim/simulator.hpp"
#include "rise/vision/image_pipeline.hpp"

namespace rise::test {

inline void halve(Camera& camera) {
  camera.width_px = 376;
  camera.height_px = 240;
  for (double* length_px : {&camera.fx, &camera.fy, &camera.cx, &camera.cy}) *length_px /= 2;
}

inline Calibration small_calibration(Distortion distortion = Distortion::kRadialTangential) {
  Calibration calibration = sim::default_calibration(distortion);
  halve(calibration.camera);
  return calibration;
}

inline Calibration small_rig(double baseline_m = 0.11) {
  Calibration rig = sim::stereo_calibration(baseline_m);
  halve(rig.camera);
  halve(rig.other_cameras[0].camera);
  return rig;
}

inline vision::VisionOptions small_options() {
  vision::VisionOptions options;
  options.tracks = 100;
  return options;
}

inline sim::Path small_laps(double laps, double radius_m = 2) {
  sim::Circle circle;
  circle.radius_m = radius_m;
  circle.lap_s = 14;
  return sim::circle_laps(laps, circle);
}

inline double quantile(std::vector<double> values, double share) {
  std::sort(values.begin(), values.end());
  return values.at(static_cast<std::size_t>(share * static_cast<double>(values.size() - 1)));
}

/// The point of the room on which each track began.
using TrackPoints = std::map<TrackId, Eigen::Vector3d>;

/// A flight through a room, with a gyro bias as large as EuRoC's.
struct RenderedRun {
  sim::Room room{Eigen::Vector3d(-5, -4.5, 0), Eigen::Vector3d(5, 4.5, 3.2)};
  sim::Recording recording;
  std::vector<cv::Mat> images;  // An empty one is left out.
  cv::Mat mask;
  std::vector<std::vector<cv::Mat>> other_images;  // Of each further camera.
  std::vector<cv::Mat> other_masks;

  explicit RenderedRun(const sim::Path& path, const sim::RenderOptions& render = {},
                       const Calibration& calibration = small_calibration()) {
    sim::SimulatorOptions options;
    options.calibration = calibration;
    options.room = room;
    options.points_per_frame = 0;
    options.gyro_bias_rad_s = {0.02, -0.03, 0.07};
    recording = sim::simulate(path, options);
    const sim::RoomRenderer renderer(calibration, room, render);
    other_images.resize(calibration.other_cameras.size());
    other_masks.resize(other_images.size());
    for (std::size_t camera = 0; camera < calibration.camera_count(); ++camera) {
      for (const ImuState& pose : recording.truth) {
        sim::GrayImage image = renderer.render(pose, 1, camera);
        (camera == 0 ? images : other_images[camera - 1])
            .push_back(cv::Mat(image.height_px, image.width_px, CV_8UC1, image.pixels.data()).clone());
      }
    }
  }

  /// Replaces the recording's frames by the pipeline's.
  vision::PlaceMap track(const vision::VisionOptions& options = small_options(), const vision::PlaceMap& places = {}) {
    std::vector<cv::Mat> masks = other_masks;
    masks.insert(masks.begin(), mask);
    vision::ImagePipeline pipeline(recording.calibration, options, places, masks);
    recording.frames.clear();
    std::size_t next = 0;
    for (std::size_t i = 0; i < images.size(); ++i) {
      const Nanoseconds time_ns = recording.truth[i].time_ns;
      while (next < recording.imu.size() && recording.imu[next].time_ns <= time_ns) {
        pipeline.add_imu(recording.imu[next++]);
      }
      if (pipeline.full()) recording.frames.push_back(pipeline.take());
      std::vector<cv::Mat> all = {images[i]};
      for (const std::vector<cv::Mat>& other : other_images) all.push_back(other[i]);
      if (all.size() > 1 || !images[i].empty())
        pipeline.add_images(time_ns - recording.calibration.time_offset_ns, all);
    }
    while (!pipeline.empty()) recording.frames.push_back(pipeline.take());
    return pipeline.places();
  }

  Eigen::Isometry3d T_world_camera(const Frame& frame, std::size_t camera = 0) const {
    const Nanoseconds time_ns = frame.time_ns + recording.calibration.time_offset_ns;
    const ImuState& pose = *std::find_if(recording.truth.begin(), recording.truth.end(),
                                         [time_ns](const ImuState& state) { return state.time_ns == time_ns; });
    return Eigen::Translation3d(pose.p_world_imu) * pose.q_world_imu *
           recording.calibration.mounted(camera).T_imu_camera;
  }

  /// Where the ray of an observation meets the room.
  Eigen::Vector3d point_of(const Frame& frame, const Observation& seen) const {
    const Eigen::Isometry3d pose = T_world_camera(frame, seen.camera);
    const Eigen::Vector3d ray =
        pose.linear() * recording.calibration.mounted(seen.camera).camera.unproject(seen.pixel).value();
    const Eigen::Array3d to_min = (room.min() - pose.translation()).array() / ray.array();
    const Eigen::Array3d to_max = (room.max() - pose.translation()).array() / ray.array();
    return pose.translation() + to_min.max(to_max).minCoeff() * ray;
  }

  TrackPoints track_points() const {
    TrackPoints points;
    for (const Frame& frame : recording.frames) {
      for (const Observation& seen : frame.observations) {
        if (points.count(seen.id) == 0) points[seen.id] = point_of(frame, seen);
      }
    }
    return points;
  }

  double error_px(const Frame& frame, const Observation& seen, const Eigen::Vector3d& p_world) const {
    const std::optional<Eigen::Vector2d> pixel =
        recording.calibration.mounted(seen.camera)
            .camera.project(T_world_camera(frame, seen.camera).inverse() * p_world);
    return pixel ? (*pixel - seen.pixel).norm() : std::numeric_limits<double>::infinity();
  }

  /// How far each observation is from the point on which its track began.
  std::vector<double> track_errors_px() const {
    const TrackPoints points = track_points();
    std::vector<double> errors;
    for (const Frame& frame : recording.frames) {
      for (const Observation& seen : frame.observations) errors.push_back(error_px(frame, seen, points.at(seen.id)));
    }
    return errors;
  }

  /// How far each loop-closure candidate is from the point that it names.
  std::vector<double> candidate_errors_px(const TrackPoints& points) const {
    std::vector<double> errors;
    for (const Frame& frame : recording.frames) {
      for (const Observation& seen : frame.observations) {
        if (seen.same_as) errors.push_back(error_px(frame, seen, points.at(*seen.same_as)));
      }
    }
    return errors;
  }

  /// The fewest tracks that go on from one frame to the next.
  std::size_t fewest_continued_tracks() const;

  double mean_track_length() const {
    return static_cast<double>(track_errors_px().size()) / static_cast<double>(track_points().size());
  }
};

struct TrackedLaps {
  RenderedRun run{small_laps(2.4)};
  vision::PlaceMap places = run.track();
};

/// Made once, for the tests that only read it.
inline const TrackedLaps& tracked_laps() {
  static const TrackedLaps laps;
  return laps;
}

inline std::size_t candidate_count(const Frame& frame) {
  return static_cast<std::size_t>(std::count_if(frame.observations.begin(), frame.observations.end(),
                                                [](const Observation& seen) { return seen.same_as.has_value(); }));
}

inline std::size_t shared_tracks(const Frame& first, const Frame& second) {
  std::size_t count = 0;
  for (const Observation& a : first.observations) {
    for (const Observation& b : second.observations) count += a.id == b.id ? 1 : 0;
  }
  return count;
}

inline std::size_t RenderedRun::fewest_continued_tracks() const {
  std::size_t fewest = std::numeric_limits<std::size_t>::max();
  for (std::size_t i = 1; i < recording.frames.size(); ++i) {
    fewest = std::min(fewest, shared_tracks(recording.frames[i - 1], recording.frames[i]));
  }
  return fewest;
}

inline bool identical(const std::vector<Frame>& first, const std::vector<Frame>& second) {
  return std::equal(first.begin(), first.end(), second.begin(), second.end(), [](const Frame& a, const Frame& b) {
    return a.time_ns == b.time_ns && std::equal(a.observations.begin(), a.observations.end(), b.observations.begin(),
                                                b.observations.end(), [](const Observation& x, const Observation& y) {
                                                  return x.id == y.id && x.pixel == y.pixel && x.same_as == y.same_as &&
                                                         x.camera == y.camera;
                                                });
  });
}

inline bool identical(const vision::PlaceMap& first, const vision::PlaceMap& second) {
  const auto same_feature = [](const vision::PlaceFeature& a, const vision::PlaceFeature& b) {
    return a.id == b.id && a.bearing_camera == b.bearing_camera && a.descriptor == b.descriptor;
  };
  return first.next_track_id == second.next_track_id &&
         std::equal(first.keyframes.begin(), first.keyframes.end(), second.keyframes.begin(), second.keyframes.end(),
                    [&](const vision::PlaceKeyframe& a, const vision::PlaceKeyframe& b) {
                      return a.time_ns == b.time_ns && a.up_camera == b.up_camera &&
                             std::equal(a.features.begin(), a.features.end(), b.features.begin(), b.features.end(),
                                        same_feature);
                    });
}

}  // namespace rise::test
