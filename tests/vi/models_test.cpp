// The engine's measurement models, each against an independent calculation.

#include <Eigen/Cholesky>
#include <Eigen/Core>
#include <cmath>
#include <vector>

#include "rise/sim.hpp"
#include "rise/vi/detail/loops/loop_verifier.hpp"
#include "rise/vi/detail/models/noise_models.hpp"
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

View view_at(const ImuState& state, const Rig& rig) { return {0, state, state.p_world_imu, {0.3, -0.2, 0.5}, rig}; }

Eigen::Vector3d point_ahead(const View& view, sim::Random& random) {
  return view.p_world_camera + view.R_camera_world.transpose() * (Eigen::Vector3d(0, 0, 6) + random.normal_vector<3>());
}

Eigen::Vector2d pixel_of(const Rig& rig, const View& view, const Eigen::Vector3d& point) {
  return rig.camera().project(view.R_camera_world * (point - view.p_world_camera)).value();
}

/// How the error of a state changes with a shift (3) and a yaw (1) of the world, at its origin.
Eigen::MatrixXd unseen(const ImuState& origin) {
  Eigen::MatrixXd directions = Eigen::MatrixXd::Zero(StateIndex::kSize, 4);
  directions.topLeftCorner(3, 3).setIdentity();
  directions.col(3).head(9) << yaw_derivative(origin.p_world_imu), 0, 0, 1, yaw_derivative(origin.v_world_imu);
  return directions;
}

Eigen::MatrixXd jacobian_of(const Measurement<double>& z, std::size_t term) { return z.jacobian(0, z.terms(0)[term]); }

}  // namespace

TEST_CASE("a sighting's Jacobians match finite differences") {
  sim::Random random(1, 0);
  for (int trial = 0; trial < 10; ++trial) {
    const ImuState state = random_state(random);
    const Rig rig = full_rig();
    const Eigen::Vector3d point = point_ahead(view_at(state, rig), random);
    const SightingRows rows = linearize_sighting(rig, view_at(state, rig), {point, point}, {300, 200}).value();
    Eigen::MatrixXd analytic(2, 16);
    analytic << rows.H_pose, rows.H_point, rows.H_rig;
    const Eigen::MatrixXd numeric = test::central_differences(16, [&](const Eigen::VectorXd& error) -> Eigen::VectorXd {
      Eigen::VectorXd state_error = Eigen::VectorXd::Zero(StateIndex::kSize);
      state_error.head(6) = error.head(6);
      Rig moved = rig;
      moved.set_delta(error.data() + 9);
      return pixel_of(moved, view_at(test::with_error(state, state_error), moved),
                      point + vector_at(error.data() + 6)) /
             1.5;
    });
    CHECK((analytic - numeric).norm() < 1e-6 * numeric.norm());
  }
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
                  view_at(test::with_error(last, error.tail(15)), rig), rig);
    return z;
  };
  const Eigen::MatrixXd numeric = test::central_differences(
      30, [&](const Eigen::VectorXd& error) -> Eigen::VectorXd { return -rows_at(error).residual(0); });
  const Measurement<double> z = rows_at(Eigen::VectorXd::Zero(30));
  CHECK((jacobian_of(z, 0) - numeric.middleCols(0, 6)).norm() < 1e-6 * numeric.norm());
  CHECK((jacobian_of(z, 1) - numeric.middleCols(15, 6)).norm() < 1e-6 * numeric.norm());
}

TEST_CASE("no measurement sees yaw or position, however far the estimates are from their origins") {
  sim::Random random(3, 0);
  const Rig rig(sim::default_calibration(), SlamOptions(), 0);
  const sim::Recording recording = sim::simulate(sim::circle_laps(0.01), {});
  const auto node_at = [&](std::size_t frame) {
    ImuNode node{keyframe_keys(frame), recording.truth[frame], recording.truth[frame]};
    node.origin.p_world_imu += 5 * random.normal_vector<3>();
    node.origin.v_world_imu += random.normal_vector<3>();
    return node;
  };
  const ImuNode a = node_at(0);
  const ImuNode b = node_at(1);
  const View view_a(a.keys.pose, a.estimate, a.origin.p_world_imu, {0, 0, 0}, rig);
  const View view_b(b.keys.pose, b.estimate, b.origin.p_world_imu, {0, 0, 0}, rig);
  ImuState point_origin;
  point_origin.p_world_imu = 5 * random.normal_vector<3>();

  Measurement<double> z;
  add_imu_rows(z, Preintegration(a.estimate, b.estimate.time_ns, recording.imu, {}, 9.81), a, b);
  add_rest_rows(z, {}, view_a, view_b, rig);
  linearize_sighting(rig, view_b, {point_ahead(view_b, random), point_origin.p_world_imu}, {300, 200})
      .value()
      .add_to(z, b.keys.pose, landmark_key(0), rig);
  for (std::size_t group = 0; group < z.group_count(); ++group) {
    Eigen::MatrixXd seen = Eigen::MatrixXd::Zero(z.residual(group).size(), 4);
    double scale = 0;
    for (const auto& term : z.terms(group)) {
      const StateKind kind = kind_of(term.key);
      const ImuState& origin = kind == StateKind::kLandmark ? point_origin
                               : index_of(term.key) == 0    ? a.origin
                                                            : b.origin;
      const Eigen::MatrixXd jacobian = z.jacobian(group, term);
      seen += jacobian * unseen(origin).middleRows(kind == StateKind::kMotion ? kPoseSize : 0, term.columns);
      scale += jacobian.norm();
    }
    CHECK(seen.norm() < 1e-12 * scale);
  }
}

TEST_CASE("a track's rows are its generalized least squares with the point eliminated") {
  sim::Random random(4, 0);
  const Rig rig(sim::default_calibration(), SlamOptions(), 0);
  const TrackNoise noise = GENERATE(TrackNoise{}, TrackNoise{0.1, 2});
  constexpr int kViews = 5;
  std::vector<View> views;
  for (int index = 0; index < kViews; ++index) {
    ImuState state;
    state.time_ns = to_nanoseconds(0.2 * index * index);
    state.p_world_imu = 0.3 * random.normal_vector<3>();
    views.emplace_back(pose_key(static_cast<std::size_t>(index)), state, state.p_world_imu, Eigen::Vector3d::Zero(),
                       rig);
  }
  const Eigen::Vector3d point = point_ahead(views[0], random);
  std::vector<TrackSighting> sightings;
  sightings.reserve(views.size());
  for (const View& view : views) sightings.push_back({&view, pixel_of(rig, view, point)});
  CHECK((triangulate(rig, sightings).value().p_world - point).norm() < 1e-3);

  Eigen::MatrixXd rows = Eigen::MatrixXd::Zero(2 * Eigen::Index{kViews}, 4);
  Eigen::MatrixXd covariance = noise.white_variance * Eigen::MatrixXd::Identity(rows.rows(), rows.rows());
  for (Eigen::Index a = 0; a < kViews; ++a) {
    TrackSighting& sighting = sightings[static_cast<std::size_t>(a)];
    sighting.pixel += random.normal_vector<2>();
    const SightingRows one = linearize_sighting(rig, *sighting.view, {point, point}, sighting.pixel).value();
    rows.middleRows(2 * a, 2) << one.H_point, one.residual;
    for (Eigen::Index b = 0; b < kViews; ++b) {
      const double shared_s = to_seconds(views[static_cast<std::size_t>(std::min(a, b))].time_ns);
      covariance.block(2 * a, 2 * b, 2, 2).diagonal().array() += noise.walk_variance_per_s * shared_s;
    }
  }
  const Eigen::Matrix4d normal = rows.transpose() * Eigen::LLT<Eigen::MatrixXd>(covariance).solve(rows);
  const Eigen::Matrix3d information = normal.topLeftCorner<3, 3>();
  const Eigen::Vector3d gradient = normal.topRightCorner<3, 1>();

  TrackRows track;
  REQUIRE(track.linearize(rig, sightings, point, noise));
  CHECK(track.cost() == Approx(normal(3, 3) - gradient.dot(information.inverse() * gradient)));
  CHECK(track.point_information().isApprox(information, 1e-9));
}

TEST_CASE("the loop verifier finds any yaw and position among wrong claims, and refuses claims that do not agree") {
  sim::Random random(5, 0);
  const Rig rig(sim::default_calibration(), SlamOptions(), 0);
  const double yaw_rad = GENERATE(0.0, 1e-5, 1.0, 3.14159);
  const ImuState truth = random_state(random);
  ImuState estimate = truth;
  estimate.p_world_imu += 30 * random.normal_vector<3>();
  estimate.q_world_imu = rotation_exp({0, 0, yaw_rad}) * truth.q_world_imu;
  const auto claims_with = [&](int wrong) {
    std::vector<LoopClaim> claims;
    for (int index = 0; index < 40; ++index) {
      const Eigen::Vector3d seen = point_ahead(view_at(truth, rig), random);
      const Eigen::Vector3d named = index < wrong ? point_ahead(view_at(truth, rig), random) : seen;
      const Eigen::Vector2d pixel = pixel_of(rig, view_at(truth, rig), seen) + random.normal_vector<2>();
      const Eigen::Vector3d bearing =
          view_at(estimate, rig).R_camera_world.transpose() * rig.camera().unproject(pixel).value();
      claims.push_back({pixel, bearing, {named, named}, Eigen::Matrix3d::Zero()});
    }
    return claims;
  };
  LoopVerifier verifier;
  std::vector<LoopClaim> claims = claims_with(14);
  const std::optional<ImuState> found = verifier.verify(rig, estimate, {0, 0, 0}, 12, claims);
  REQUIRE(found);
  CHECK((found->p_world_imu - truth.p_world_imu).norm() < 0.1);
  CHECK(found->q_world_imu.angularDistance(truth.q_world_imu) < 0.02);
  for (std::size_t index = 0; index < claims.size(); ++index) CHECK(claims[index].agrees == (index >= 14));
  claims = claims_with(40);
  CHECK_FALSE(verifier.verify(rig, estimate, {0, 0, 0}, 12, claims));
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

}  // namespace rise::detail
