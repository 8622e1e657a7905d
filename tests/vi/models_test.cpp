// The engine's measurement models, each against an independent calculation.

#include <Eigen/Cholesky>
#include <Eigen/Core>
#include <cmath>
#include <vector>

#include "rise/sim.hpp"
#include "rise/vi/detail/calibration/imu_noise_model.hpp"
#include "rise/vi/detail/loops/loop_verifier.hpp"
#include "rise/vi/detail/models/mean_pixel.hpp"
#include "rise/vi/detail/models/state_models.hpp"
#include "rise/vi/detail/models/track_model.hpp"
#include "support/catch.hpp"
#include "vi/differences.hpp"

namespace rise::detail {
namespace {

ImuState random_state(sim::Random& random) {
  ImuState state;
  state.p_world_imu = 20 * random.normal_vector<3>();
  state.q_world_imu = rotation_exp(random.normal_vector<3>());
  state.v_world_imu = random.normal_vector<3>();
  return state;
}

Rig full_rig() {
  SlamOptions options;
  options.estimate_time_offset = options.estimate_extrinsics = true;
  options.pixel_sigma_px = 1.5;
  return {sim::default_calibration(), options, 0};
}

View view_at(const ImuState& state, const Rig& rig) {
  return {0, state, state.p_world_imu, {0, {0.3, -0.2, 0.5}}, rig};
}

Eigen::Vector3d point_ahead(const View& view, sim::Random& random) {
  return view.p_world_camera + view.R_camera_world.transpose() * (Eigen::Vector3d(0, 0, 6) + random.normal_vector<3>());
}

/// The third is turned aside, and lies on its side.
Calibration three_cameras(Distortion distortion = Distortion::kRadialTangential) {
  Calibration calibration = sim::stereo_calibration(0.3, distortion);
  MountedCamera third = calibration.mounted(0);
  third.T_imu_camera.translate(Eigen::Vector3d(-0.1, 0.2, 0.05)).rotate(rotation_exp({0.1, -0.2, 1.5}));
  calibration.other_cameras.push_back(third);
  return calibration;
}

Eigen::Vector2d pixel_of(const Rig& rig, const View& view, const Eigen::Vector3d& point, std::size_t camera = 0) {
  const MountedCamera& mounted = rig.cameras()[camera].current();
  const Eigen::Vector3d p_imu = rig.T_imu_camera() * (view.R_camera_world * (point - view.p_world_camera));
  return mounted.camera.project(mounted.T_imu_camera.inverse() * p_imu).value();
}

/// How the error of a state changes with a shift (3) and a yaw (1) of the world, at its nominal value.
Eigen::MatrixXd unseen(const ImuState& nominal) {
  Eigen::MatrixXd directions = Eigen::MatrixXd::Zero(StateIndex::kSize, 4);
  directions.topLeftCorner(3, 3).setIdentity();
  directions.col(3).head(9) << yaw_derivative(nominal.p_world_imu), 0, 0, 1, yaw_derivative(nominal.v_world_imu);
  return directions;
}

Eigen::MatrixXd jacobian_of(const Measurement<double>& z, std::size_t term) { return z.jacobian(0, z.terms(0)[term]); }

}  // namespace

TEST_CASE("an observation's Jacobians match finite differences") {
  sim::Random random(1, 0);
  const Distortion distortion = GENERATE(Distortion::kRadialTangential, Distortion::kEquidistant);
  const std::size_t camera = GENERATE(0U, 1U, 2U);
  constexpr int kVisualSize = RigIndex::kVisualSize + 2 * RigIndex::kCameraSize;
  constexpr int kColumns = kPoseSize + kPointSize + kVisualSize;
  for (int trial = 0; trial < 10; ++trial) {
    const ImuState state = random_state(random);
    SlamOptions options;
    options.pixel_sigma_px = 1.5;
    const Rig rig(three_cameras(distortion), options, 0, to_nanoseconds(-20));
    const Eigen::Vector3d point = point_ahead(view_at(state, rig), random);
    const Eigen::Vector2d pixel = pixel_of(rig, view_at(state, rig), point, camera);
    const ObservationRows rows = linearize_observation(rig, view_at(state, rig), {point, point}, pixel, camera).value();
    CHECK(rows.residual.norm() < 1e-9);
    Eigen::MatrixXd analytic(2, kColumns);
    analytic << rows.H_pose, rows.H_point, rows.H_rig;
    const auto residual_at = [&](const Eigen::VectorXd& error) -> Eigen::VectorXd {
      Eigen::VectorXd state_error = Eigen::VectorXd::Zero(StateIndex::kSize);
      state_error.head(6) = error.head(6);
      RigVector rig_error = RigVector::Zero(rig.size());
      rig_error.head<RigIndex::kVisualSize>() = error.segment<RigIndex::kVisualSize>(kPoseSize + kPointSize);
      rig_error.tail<2 * RigIndex::kCameraSize>() = error.tail<2 * RigIndex::kCameraSize>();
      Rig moved = rig;
      moved.set_delta(rig_error.data());
      const Eigen::Vector3d moved_point = point + vector_at(error.data() + 6);
      return linearize_observation(moved, view_at(test::with_error(state, state_error), moved),
                                   {moved_point, moved_point}, pixel, camera)
          .value()
          .residual;
    };
    const Eigen::MatrixXd numeric = -test::central_differences(kColumns, residual_at);
    for (int column = 0; column < kColumns; ++column) {
      CAPTURE(column);
      CHECK((analytic - numeric).col(column).norm() < 1e-6 * numeric.col(column).norm() + 1e-6);
    }
  }
}

TEST_CASE("the IMU's rows match finite differences by its scale") {
  const sim::Recording recording = sim::simulate(sim::circle_laps(0.01), {});
  const ImuNode from{keyframe_keys(0), recording.truth[0], recording.truth[0]};
  const ImuNode to{keyframe_keys(1), recording.truth[1], recording.truth[1]};
  const auto rows_at = [&](const Eigen::VectorXd& error) {
    RigVector delta = RigVector::Zero(RigIndex::kCommonSize);
    delta.tail<6>() = error;
    Rig rig = full_rig();
    rig.set_delta(delta.data());
    std::vector<ImuSample> corrected;
    ImuCorrection(rig.imu_intrinsics()).apply(recording.imu, corrected);
    const Preintegration motion(from.estimate, to.estimate.time_ns, corrected, {}, 9.81);
    Measurement<double> z;
    add_imu_rows(z, motion, from, to, rig, motion.mean_readings());
    return z;
  };
  const Eigen::MatrixXd numeric = test::central_differences(
      6, [&](const Eigen::VectorXd& error) -> Eigen::VectorXd { return -rows_at(error).residual(0); });
  // The rows take the readings as steady over the interval.
  CHECK((jacobian_of(rows_at(Eigen::VectorXd::Zero(6)), 4).rightCols(6) - numeric).norm() < 0.02 * numeric.norm());
}

TEST_CASE("the frames between two updates are one observation, or one pixel, whatever the point's depth") {
  sim::Random random(6, 0);
  const Rig rig(sim::default_calibration(), SlamOptions(), make_key(StateKind::kRig, 0));
  const sim::Recording recording = sim::simulate(sim::circle_laps(0.01), {});
  const auto frames_with = [&](const Eigen::VectorXd& errors) {  // Of the poses before and after.
    IntermediateFrames frames;
    for (std::size_t index = 0; index <= 4; ++index) {
      const double progress = static_cast<double>(index) / 4;
      Eigen::VectorXd error = Eigen::VectorXd::Zero(StateIndex::kSize);
      error.head(6) = (1 - progress) * errors.head(6) + progress * errors.tail(6);
      const ImuState state = test::with_error(recording.truth[index], error);
      const View view(pose_key(index / 4), state, state.p_world_imu, {state.time_ns}, rig);
      if (index == 0) frames.view_before = view;
      if (index > 0) frames.entries.push_back({view, progress});
    }
    return frames;
  };
  const IntermediateFrames frames = frames_with(Eigen::VectorXd::Zero(12));
  const Eigen::Vector3d point = point_ahead(frames.view_before, random);
  std::vector<IntermediatePixel> pixels;
  for (std::size_t entry = 0; entry < 4; ++entry)
    pixels.push_back({entry, pixel_of(rig, frames.entries[entry].view, point)});
  const auto rows_at = [&](const Eigen::VectorXd& errors) {
    LandmarkRows rows;
    CHECK(rows.linearize_mean(rig, frames_with(errors), pixels, {point, point}, {}, 1));
    Measurement<double> z;
    rows.add_to(z, landmark_key(0), rig);
    return z;
  };
  const Eigen::MatrixXd numeric = test::central_differences(
      12, [&](const Eigen::VectorXd& errors) -> Eigen::VectorXd { return -rows_at(errors).residual(0); });
  const Measurement<double> z = rows_at(Eigen::VectorXd::Zero(12));
  CHECK((jacobian_of(z, 0) - numeric.rightCols(6)).norm() < 1e-6 * numeric.norm());
  CHECK((jacobian_of(z, 3) - numeric.leftCols(6)).norm() < 1e-6 * numeric.norm());
  const ObservationRows single = linearize_observation(rig, frames.entries.back().view, {point, point}, {0, 0}).value();
  CHECK(jacobian_of(z, 1).norm() == Approx(2 * single.H_point.norm()).epsilon(0.03));

  const MeanCamera mean(frames, frames.view_before);
  for (const double guessed_depth_m : {3.0, 100.0}) {
    CHECK((mean_pixel(rig, frames, mean.view(), pixels, 1 / guessed_depth_m, {}).value() -
           pixel_of(rig, mean.view(), point))
              .norm() < 0.1);
  }
  pixels[1].position.x() += 8;
  CHECK_FALSE(mean_pixel(rig, frames, mean.view(), pixels, 0.2, {}));
  CHECK(rows_at(Eigen::VectorXd::Zero(12)).residual(0).norm() < 1e-9);
}

TEST_CASE("the rest rows' Jacobians match finite differences") {
  sim::Random random(2, 0);
  const Rig rig = full_rig();
  const ImuState first = random_state(random);
  ImuState last = random_state(random);
  last.p_world_imu = first.p_world_imu + 0.05 * random.normal_vector<3>();
  const RestInterval rest{
      0, 1, Eigen::Quaterniond(view_at(first, rig).R_camera_world * view_at(last, rig).R_camera_world.transpose())};
  const auto rows_at = [&](const Eigen::VectorXd& error) {
    Measurement<double> z;
    add_rest_rows(z, rest, view_at(test::with_error(first, error.head(15)), rig),
                  view_at(test::with_error(last, error.tail(15)), rig));
    return z;
  };
  const Eigen::MatrixXd numeric = test::central_differences(
      30, [&](const Eigen::VectorXd& error) -> Eigen::VectorXd { return -rows_at(error).residual(0); });
  const Measurement<double> z = rows_at(Eigen::VectorXd::Zero(30));
  CHECK((jacobian_of(z, 0) - numeric.middleCols(0, 6)).norm() < 1e-6 * numeric.norm());
  CHECK((jacobian_of(z, 1) - numeric.middleCols(15, 6)).norm() < 1e-6 * numeric.norm());
}

TEST_CASE("a gap's Jacobians match finite differences, also once its last state has been turned") {
  sim::Random random(5, 0);
  const ImuState first = random_state(random);
  const ImuState start = random_state(random);
  ImuState last = start;
  const Eigen::Quaterniond turn = rotation_exp({0, 0, 0.7});
  last.q_world_imu = turn * start.q_world_imu;
  last.v_world_imu = turn * start.v_world_imu;
  const Gap gap{0,
                1,
                first.q_world_imu.conjugate() * last.q_world_imu,
                first.q_world_imu.conjugate() * (last.p_world_imu - first.p_world_imu),
                2,
                0.1,
                0.3,
                0.4};
  const auto rows_at = [&](const Eigen::VectorXd& error) {
    Measurement<double> z;
    const ImuNode node{keyframe_keys(1), start, test::with_error(last, error.segment(15, 15)), last.p_world_imu,
                       last.v_world_imu};
    add_gap_rows(z, gap, {keyframe_keys(0), first, test::with_error(first, error.head(15))}, node, error.tail(4));
    add_new_start_rows(z, gap, node);
    return z;
  };
  const Measurement<double> z = rows_at(Eigen::VectorXd::Zero(34));
  for (const std::size_t group : {0, 1}) {
    const Eigen::MatrixXd numeric = test::central_differences(
        34, [&](const Eigen::VectorXd& error) -> Eigen::VectorXd { return -rows_at(error).residual(group); });
    for (const auto& term : z.terms(group)) {
      const int first_column =
          15 * static_cast<int>(index_of(term.key)) + (kind_of(term.key) == StateKind::kPose     ? 0
                                                       : kind_of(term.key) == StateKind::kMotion ? 6
                                                                                                 : 15);
      CHECK((z.jacobian(group, term) - numeric.middleCols(first_column, term.columns)).norm() < 1e-6 * numeric.norm());
    }
  }
}

TEST_CASE("no measurement sees yaw or position, however far the estimates are from their origins") {
  sim::Random random(3, 0);
  const Rig rig(sim::default_calibration(), SlamOptions(), make_key(StateKind::kRig, 0));
  const sim::Recording recording = sim::simulate(sim::circle_laps(0.01), {});
  const auto node_at = [&](std::size_t frame) {
    ImuNode node{keyframe_keys(frame), recording.truth[frame], recording.truth[frame]};
    node.nominal.p_world_imu += 5 * random.normal_vector<3>();
    node.nominal.v_world_imu += random.normal_vector<3>();
    return ImuNode{node.keys, node.nominal, node.estimate};
  };
  const ImuNode a = node_at(0);
  const ImuNode b = node_at(1);
  const View view_a(a.keys.pose, a.estimate, a.nominal.p_world_imu, {a.estimate.time_ns, {0, 0, 0}}, rig);
  const View view_b(b.keys.pose, b.estimate, b.nominal.p_world_imu, {b.estimate.time_ns, {0, 0, 0}}, rig);
  ImuState nominal_point;
  nominal_point.p_world_imu = 5 * random.normal_vector<3>();

  Measurement<double> z;
  const Preintegration motion(a.estimate, b.estimate.time_ns, recording.imu, {}, 9.81);
  add_imu_rows(z, motion, a, b, rig, motion.mean_readings());
  add_rest_rows(z, {}, view_a, view_b);
  linearize_observation(rig, view_b, {point_ahead(view_b, random), nominal_point.p_world_imu}, {300, 200})
      .value()
      .add_to(z, b.keys.pose, landmark_key(0), rig);
  for (std::size_t group = 0; group < z.group_count(); ++group) {
    Eigen::MatrixXd seen = Eigen::MatrixXd::Zero(z.residual(group).size(), 4);
    double scale = 0;
    for (const auto& term : z.terms(group)) {
      const StateKind kind = kind_of(term.key);
      if (term.key == rig.key()) continue;
      const ImuState& nominal = kind == StateKind::kLandmark ? nominal_point
                                : index_of(term.key) == 0    ? a.nominal
                                                             : b.nominal;
      const Eigen::MatrixXd jacobian = z.jacobian(group, term);
      seen += jacobian * unseen(nominal).middleRows(kind == StateKind::kMotion ? kPoseSize : 0, term.columns);
      scale += jacobian.norm();
    }
    CHECK(seen.norm() < 1e-12 * scale);
  }
}

TEST_CASE("a track's rows are its generalized least squares with the point eliminated") {
  sim::Random random(4, 0);
  const Rig rig(three_cameras(), SlamOptions(), 0);
  const TrackNoise noise =
      GENERATE(TrackNoise{}, TrackNoise{0.1, 2}, TrackNoise{0.1, 2, TrackNoise::kGaussian, 100, 0.5});
  const std::size_t cameras = GENERATE(1U, 3U);
  constexpr int kViews = 5;
  std::vector<View> views;
  for (int index = 0; index < kViews; ++index) {
    ImuState state;
    state.time_ns = to_nanoseconds(0.2 * index * index);
    state.p_world_imu = 0.3 * random.normal_vector<3>();
    views.emplace_back(pose_key(static_cast<std::size_t>(index)), state, state.p_world_imu, Exposure{state.time_ns},
                       rig);
  }
  const Eigen::Vector3d point = point_ahead(views[0], random);
  std::vector<TrackObservation> observations;
  for (const View& view : views) {
    for (std::size_t camera = 0; camera < cameras; ++camera)
      observations.push_back({&view, pixel_of(rig, view, point, camera), 1, 0, camera, camera > 0});
  }
  const auto count = static_cast<Eigen::Index>(observations.size());
  CHECK((triangulate(rig, observations).value().p_world - point).norm() < 1e-3);

  Eigen::MatrixXd rows = Eigen::MatrixXd::Zero(2 * count, 4);
  Eigen::MatrixXd covariance = noise.white_variance * Eigen::MatrixXd::Identity(rows.rows(), rows.rows());
  for (Eigen::Index a = 0; a < count; ++a) {
    TrackObservation& observation = observations[static_cast<std::size_t>(a)];
    observation.pixel += random.normal_vector<2>();
    const ObservationRows one = linearize_observation(rig, observation, {point, point}).value();
    if (observation.is_match) covariance.block(2 * a, 2 * a, 2, 2).diagonal().array() += noise.match_variance;
    rows.middleRows(2 * a, 2) << one.H_point, one.residual;
    for (Eigen::Index b = 0; b < count; ++b) {
      for (std::size_t step = 1; noise.drifts() && step <= static_cast<std::size_t>(std::min(a, b)) / cameras; ++step) {
        const double warp = (views[step].p_world_camera - views[step - 1].p_world_camera).norm() /
                            (point - views[step].p_world_camera).norm();
        covariance.block(2 * a, 2 * b, 2, 2).diagonal().array() +=
            noise.walk_variance_per_s * to_seconds(views[step].time_ns - views[step - 1].time_ns) + 9 * warp * warp;
      }
    }
  }
  const Eigen::Matrix4d normal = rows.transpose() * Eigen::LLT<Eigen::MatrixXd>(covariance).solve(rows);
  const Eigen::Matrix3d information = normal.topLeftCorner<3, 3>();
  const Eigen::Vector3d gradient = normal.topRightCorner<3, 1>();

  TrackRows track;
  REQUIRE(track.linearize(rig, observations, point, noise));
  CHECK(track.cost() == Approx(normal(3, 3) - gradient.dot(information.inverse() * gradient)));
  CHECK(track.point_information().isApprox(information, 1e-9));
}

TEST_CASE("a point that slips does so alike in the rows of a camera on its side") {
  const Rig rig(three_cameras(), SlamOptions(), 0);
  const View view = view_at({}, rig);
  const Eigen::Vector3d point = view.p_world_camera + view.R_camera_world.transpose() * Eigen::Vector3d(0, 0, 6);
  const auto by_point = [&](std::size_t camera) {
    return linearize_observation(rig, view, {point, point}, pixel_of(rig, view, point, camera), camera).value().H_point;
  };
  CHECK((by_point(2) - by_point(0)).norm() < 0.1 * by_point(0).norm());
}

TEST_CASE(
    "the loop verifier finds any yaw and position among wrong candidates, and refuses candidates that do not agree") {
  sim::Random random(5, 0);
  const Rig rig(sim::default_calibration(), SlamOptions(), 0);
  const double yaw_rad = GENERATE(0.0, 1e-5, 1.0, 3.14159);
  const ImuState truth = random_state(random);
  ImuState estimate = truth;
  estimate.p_world_imu += 30 * random.normal_vector<3>();
  estimate.q_world_imu = rotation_exp({0, 0, yaw_rad}) * truth.q_world_imu;
  const auto candidates_with = [&](int wrong) {
    std::vector<LoopCandidate> candidates;
    for (int index = 0; index < 40; ++index) {
      const Eigen::Vector3d seen = point_ahead(view_at(truth, rig), random);
      const Eigen::Vector3d named = index < wrong ? point_ahead(view_at(truth, rig), random) : seen;
      const Eigen::Vector2d pixel = pixel_of(rig, view_at(truth, rig), seen) + random.normal_vector<2>();
      const Eigen::Vector3d bearing =
          view_at(estimate, rig).R_camera_world.transpose() * rig.camera().unproject(pixel).value();
      candidates.push_back({pixel, bearing, {named, named}, Eigen::Matrix3d::Zero()});
    }
    return candidates;
  };
  LoopVerifier verifier;
  std::vector<LoopCandidate> candidates = candidates_with(14);
  const std::optional<ImuState> found = verifier.verify(rig, estimate, {}, 12, candidates);
  REQUIRE(found);
  CHECK((found->p_world_imu - truth.p_world_imu).norm() < 0.1);
  CHECK(found->q_world_imu.angularDistance(truth.q_world_imu) < 0.02);
  for (std::size_t index = 0; index < candidates.size(); ++index) CHECK(candidates[index].agrees == (index >= 14));
  candidates = candidates_with(40);
  CHECK_FALSE(verifier.verify(rig, estimate, {}, 12, candidates));
}

TEST_CASE("the IMU's noise stays as calibrated on calibrated data, and rises under vibration") {
  sim::Recording recording = sim::simulate(sim::circle_laps(0.1), {});
  const ImuNoise calibrated = recording.calibration.imu_noise;
  ImuNoiseModel model(calibrated, SlamOptions());
  model.observe(recording.imu);
  CHECK(model.noise().accel_density == calibrated.accel_density);
  CHECK(model.noise().gyro_density == calibrated.gyro_density);
  for (ImuSample& sample : recording.imu) sample.accel_m_s2.x() += 2 * std::sin(500 * to_seconds(sample.time_ns));
  model.observe(recording.imu);
  CHECK(model.noise().accel_density > 3 * calibrated.accel_density);
  CHECK(model.noise().gyro_density == calibrated.gyro_density);
}

TEST_CASE("an accelerometer that is declared to be noisy may turn out noisier than one that is not") {
  const double declared = GENERATE(0.01, 0.03);
  ImuNoiseModel model({1e-3, 1e-4, declared, 3e-3}, SlamOptions());
  Eigen::Matrix<double, StateIndex::kSize, 1> correction = decltype(correction)::Ones();
  correction.segment<3>(StateIndex::kVelocity) *= 2;
  for (int second = 0; model.noise().accel_density < 0.13 && second < 100; ++second)
    model.observe(correction, StateCovariance::Identity(), StateCovariance::Zero(), to_nanoseconds(second));
  CHECK(model.accelerometer_is_beyond_noise() == (declared < 0.02));
}

}  // namespace rise::detail
