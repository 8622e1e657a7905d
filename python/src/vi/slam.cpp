// The visual-inertial system.

#include <cstddef>
#include <cstdint>
#include <map>
#include <new>
#include <optional>
#include <string>
#include <tuple>
#include <vector>

#include "rise/geometry/pose3.hpp"
#include "sensors.hpp"
#include "slam_object.hpp"
#include "sparse.hpp"

namespace rise::python {
namespace {

using ImageArray = nb::ndarray<nb::ro, nb::c_contig, nb::device::cpu>;
using ImageArrays = std::vector<std::optional<ImageArray>>;
using Options = std::optional<std::map<std::string, nb::object>>;
using Pixels = Eigen::Matrix<double, Eigen::Dynamic, 2>;

/// It shares the array's memory.
cv::Mat image_of(const ImageArray& array) {
  const bool has_bytes = array.dtype() == nb::dtype<std::uint8_t>() || array.dtype() == nb::dtype<bool>();
  const std::size_t channels = array.ndim() == 3 ? array.shape(2) : 1;
  if ((!has_bytes && array.dtype() != nb::dtype<std::uint16_t>()) || array.ndim() < 2 || array.ndim() > 3 ||
      (channels != 1 && channels != 3 && channels != 4)) {
    throw InputError("an image is an array of uint8 or uint16, of shape (height, width) or (height, width, 3 or 4)");
  }
  return {static_cast<int>(array.shape(0)), static_cast<int>(array.shape(1)),
          CV_MAKETYPE(has_bytes ? CV_8U : CV_16U, static_cast<int>(channels)), const_cast<void*>(array.data())};
}

/// The pipeline would refuse it too, but only after it had taken the stamp and the samples.
cv::Mat calibrated_image_of(const ImageArray& array, const Camera& camera) {
  cv::Mat image = image_of(array);
  if (image.rows == camera.height_px && image.cols == camera.width_px) return image;
  throw InputError("an image has the shape " + shape_text(image.rows, image.cols) + ", but the calibration's is " +
                   shape_text(camera.height_px, camera.width_px));
}

/// One for each camera; empty where it has none.
std::vector<cv::Mat> calibrated_images_of(const ImageArrays& arrays, const Calibration& calibration) {
  if (arrays.size() != calibration.camera_count()) {
    throw InputError("there are " + std::to_string(arrays.size()) + " images for " +
                     std::to_string(calibration.camera_count()) + " cameras; give None for a camera that has none");
  }
  std::vector<cv::Mat> images;
  images.reserve(arrays.size());
  for (const std::optional<ImageArray>& array : arrays) {
    images.push_back(array ? calibrated_image_of(*array, calibration.mounted(images.size()).camera) : cv::Mat());
  }
  return images;
}

std::vector<cv::Mat> masks_of(const std::optional<ImageArray>& mask, ImageArrays arrays) {
  if (mask && !arrays.empty()) throw InputError("give mask or masks, not both");
  if (mask) arrays.push_back(mask);
  std::vector<cv::Mat> masks;
  masks.reserve(arrays.size());
  for (const std::optional<ImageArray>& array : arrays) masks.push_back(array ? image_of(*array).clone() : cv::Mat());
  return masks;
}

void construct(SlamObject* self, const Calibration& calibration, const Options& options, const std::string& precision,
               const std::optional<ImageArray>& mask, const ImageArrays& masks, const JPolicy& j_policy,
               const GainPolicy& gain_policy) {
  if (precision != "float" && precision != "double") {
    throw InputError("the precision is '" + precision + "'; choose 'float' or 'double'");
  }
  io::Config config;
  for (const auto& [name, value] : options.value_or(Options::value_type())) {
    io::set_option(config, name, nb::str(value).c_str());
  }
  config.validate();
  new (self) SlamObject(calibration, config, precision == "double", masks_of(mask, masks), j_policy, gain_policy);
}

Frame frame_of(Nanoseconds time_ns, const Integers<TrackId>& ids, const Pixels& pixels,
               const std::map<TrackId, TrackId>& same_as, const Integers<std::size_t>& cameras) {
  if (cameras.values.size() != 1 && cameras.values.size() != ids.values.size()) {
    throw InputError("there are " + std::to_string(ids.values.size()) + " ids for " +
                     std::to_string(cameras.values.size()) + " cameras");
  }
  if (static_cast<Eigen::Index>(ids.values.size()) != pixels.rows()) {
    throw InputError("there are " + std::to_string(ids.values.size()) + " ids for " + std::to_string(pixels.rows()) +
                     " pixels");
  }
  Frame frame{time_ns, {}};
  for (const TrackId id : ids.values) {
    const auto claim = same_as.find(id);
    const std::size_t row = frame.observations.size();
    frame.observations.push_back({id, pixels.row(static_cast<Eigen::Index>(row)),
                                  claim == same_as.end() ? std::nullopt : std::optional(claim->second),
                                  cameras.values[cameras.values.size() == 1 ? 0 : row]});
  }
  return frame;
}

auto keyframe_arrays(SlamObject& self) {
  const std::vector<StampedPose> poses = self.call([](auto& system) { return system.keyframes(); });
  std::vector<Nanoseconds> times_ns;
  Eigen::MatrixXd positions(poses.size(), 3);
  Eigen::MatrixXd quaternions(poses.size(), 4);
  for (const StampedPose& pose : poses) {
    positions.row(static_cast<Eigen::Index>(times_ns.size())) = pose.p_world_imu;
    quaternions.row(static_cast<Eigen::Index>(times_ns.size())) = pose.q_world_imu.coeffs();
    times_ns.push_back(pose.time_ns);
  }
  return std::tuple(integer_array(times_ns), positions, quaternions);
}

auto landmark_arrays(SlamObject& self) {
  const std::vector<Landmark> landmarks = self.call([](auto& system) { return system.landmarks(); });
  std::vector<TrackId> ids;
  Eigen::MatrixXd positions(landmarks.size(), 3);
  for (const Landmark& landmark : landmarks) {
    positions.row(static_cast<Eigen::Index>(ids.size())) = landmark.p_world;
    ids.push_back(landmark.id);
  }
  return std::tuple(integer_array(ids), positions);
}

void bind_results(nb::module_& module) {
  nb::class_<FrameSummary>(module, "FrameSummary", "What the system did with one frame.")
      .def_ro("state", &FrameSummary::state, "The causal estimate.")
      .def_prop_ro(
          "mode", [](const FrameSummary& self) { return to_string(self.mode); }, "'exploration' or 'relocalization'.")
      .def_ro("keyframe", &FrameSummary::keyframe)
      .def_ro("segment", &FrameSummary::segment, "One more after each new start that follows a loss.")
      .def_ro("pose_sigmas", &FrameSummary::pose_sigmas, "Of position and rotation, from the live covariance.")
      .def_ro("at_rest", &FrameSummary::at_rest, "A zero-velocity update was made.")
      .def_ro("loop_closed", &FrameSummary::loop_closed)
      .def_ro("in_loaded_map", &FrameSummary::in_loaded_map, "The pose is in the frame of a loaded map.")
      .def_ro("local_sightings", &FrameSummary::local_sightings, "Observations used of landmarks in the window.")
      .def_ro("map_sightings", &FrameSummary::map_sightings, "Those of landmarks that have left it.")
      .def_ro("tracks", &FrameSummary::tracks, "Tracks used.")
      .def_ro("rejected", &FrameSummary::rejected, "Observations and tracks that failed their gate.")
      .def_ro("nonzeros", &FrameSummary::nonzeros, "Of the whole factor.")
      .def_ro("flops", &FrameSummary::flops, "Counted work of the frontend.")
      .def_ro("frontend_ms", &FrameSummary::frontend_ms);

  nb::class_<Finding>(module, "Finding", "A way in which the sensors turned out to differ from their calibration.")
      .def_ro("quantity", &Finding::quantity)
      .def_ro("difference", &Finding::difference)
      .def_ro("is_fault", &Finding::is_fault, "False for what no calibration states, such as the noise of the tracks.");
}

void bind_input(nb::class_<SlamObject>& slam) {
  slam.def("__init__", &construct, "calibration"_a, "options"_a = nb::none(), nb::kw_only(), "precision"_a = "float",
           "mask"_a = nb::none(), "masks"_a = nb::tuple(), "j_policy"_a = nb::none(), "gain_policy"_a = nb::none(),
           "`options` has the names of `rise-slam --print-options`. The black pixels of `mask` are never tracked. A "
           "rig has `masks`, one or None for each camera.")
      .def(
          "start_from",
          [](SlamObject& self, const ImuState& state, const std::optional<StateCovariance>& covariance) {
            const InitialState initial = covariance ? InitialState{state, *covariance} : known_start(state);
            self.call([&](auto& system) { system.start_from(initial); });
          },
          "state"_a, "covariance"_a = nb::none(), "Starts from this state. By default it is as sure as a ground truth.")
      .def(
          "add_imu",
          [](SlamObject& self, const Stamps& times_ns, const Vectors& gyro_rad_s, const Vectors& accel_m_s2) {
            return self.add_imu(imu_samples(times_ns, gyro_rad_s, accel_m_s2));
          },
          "times_ns"_a, "gyro_rad_s"_a, "accel_m_s2"_a,
          "Takes one sample, or n as arrays of n x 3. If one is refused, those before it have been taken.")
      .def(
          "add_tracks",
          [](SlamObject& self, Nanoseconds time_ns, const Integers<TrackId>& ids, const Pixels& pixels,
             const std::map<TrackId, TrackId>& same_as, const Integers<std::size_t>& cameras) {
            return self.add_frame(frame_of(time_ns, ids, pixels, same_as, cameras));
          },
          "time_ns"_a, "ids"_a, "pixels"_a, "same_as"_a = nb::dict(), nb::kw_only(), "cameras"_a = 0,
          "Takes a frame of n raw pixels. `same_as` maps a track to an earlier one that may be of the same point. "
          "`cameras` has the camera of each pixel, or one for all. An id names the same point in every camera.")
      .def(
          "add_image",
          [](SlamObject& self, Nanoseconds time_ns, const ImageArray& image) {
            ImageArrays arrays(self.calibration().camera_count());
            arrays.front() = image;
            return self.add_images(time_ns, calibrated_images_of(arrays, self.calibration()));
          },
          "time_ns"_a, "image"_a, "Takes a gray, BGR or BGRA image. Add the IMU samples up to its time first.")
      .def(
          "add_images",
          [](SlamObject& self, Nanoseconds time_ns, const ImageArrays& images) {
            return self.add_images(time_ns, calibrated_images_of(images, self.calibration()));
          },
          "time_ns"_a, "images"_a, "Takes the simultaneous images of a rig, with None for a camera that has none.")
      .def("finish", &SlamObject::finish, "Waits for the backend, so that keyframes() and landmarks() are final.")
      .def("reset", &SlamObject::reset, "Forgets all but the calibration, the options and a loaded map.")
      .def("load_map", &SlamObject::load_map, "path"_a)
      .def("save_map", &SlamObject::save_map, "path"_a, "Call finish() first to have the map at its best.");
}

template <typename Query>
auto asking(Query query) {
  return [query](SlamObject& self) { return self.call(query); };
}

void bind_output(nb::class_<SlamObject>& slam) {
  slam.def("status", asking([](auto& system) { return to_string(system.status()); }),
           "'initializing', 'tracking' or 'lost'.")
      .def("status_reason", asking([](auto& system) { return system.status_reason(); }), "Why there is no pose.")
      .def("state", asking([](auto& system) { return system.state(); }),
           "At the last frame. Unless tracking, it raises UnconstrainedError.")
      .def("latest_state", asking([](auto& system) { return system.latest_state(); }),
           "state() carried forward to the newest IMU sample.")
      .def("odometry_pose", asking([](auto& system) {
             const StampedPose pose = system.odometry_pose();
             return Pose3(Rotation3(pose.q_world_imu), pose.p_world_imu);
           }),
           "The pose of latest_state() in a frame that drifts, but in which a loop is no jump.")
      .def("live_covariance", asking([](auto& system) { return system.live_covariance(); }),
           "An estimate of covariance() that is ready at every frame.")
      .def("is_recovering", asking([](auto& system) { return system.is_recovering(); }),
           "Whether it is lost but looking for a new start.")
      .def("covariance", asking([](auto& system) { return system.covariance(); }),
           "Of state(): position, rotation about the world's axes, velocity, gyro bias, accelerometer bias.")
      .def("calibration", asking([](auto& system) { return system.calibration(); }), "As now estimated.")
      .def("findings", asking([](auto& system) { return system.findings(); }), "How that differs from the given one.")
      .def("keyframes", &keyframe_arrays, "Their stamps in nanoseconds, positions and quaternions (x, y, z, w).")
      .def("landmarks", &landmark_arrays, "Their ids and positions.")
      .def(
          "matrix",
          [](SlamObject& self) {
            return to_scipy(self.call([](auto& system) -> Eigen::SparseMatrix<double> {
              return system.factor().matrix().template cast<double>();
            }));
          },
          nb::sig("def matrix(self) -> scipy.sparse.csc_array"), "The square-root information factor R.");
}

}  // namespace

void bind_slam(nb::module_& module) {
  bind_results(module);
  nb::class_<SlamObject> slam(module, "VisualInertialSlam",
                              "RISE-SLAM. Each call that feeds it returns the frames that got a pose meanwhile.",
                              Owner::collector_slots<SlamObject>());
  bind_input(slam);
  bind_output(slam);
}

}  // namespace rise::python
