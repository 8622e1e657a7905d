#include "rise/vi/detail/start/start_structure.hpp"

#include <cstddef>
#include <vector>

#include "support/catch.hpp"
#include "support/short_flight.hpp"
#include "vi/differences.hpp"

namespace rise::test {

TEST_CASE("The reduced gradient of the points is the derivative of their cost") {
  const sim::Recording recording = short_flight(1);
  std::vector<detail::BearingFrame> frames(4);
  std::vector<const detail::BearingFrame*> pointers;
  for (std::size_t index = 0; index < frames.size(); ++index) {
    frames[index].assign(recording.frames[5 * index], 0, detail::RigCamera::all_of(recording.calibration));
    pointers.push_back(&frames[index]);
  }
  const auto poses_with = [&](const Eigen::VectorXd& errors) {
    std::vector<detail::StartStructure::CameraPose> poses;
    for (Eigen::Index index = 0; index < 4; ++index) {
      Eigen::VectorXd error = Eigen::VectorXd::Zero(StateIndex::kSize);
      error.head(6) = errors.segment(6 * index, 6);
      const ImuState state = with_error(recording.truth[5 * index], error);
      const Eigen::Vector3d lever_arm = state.q_world_imu * recording.calibration.T_imu_camera.translation();
      poses.push_back(
          {state.q_world_imu * recording.calibration.T_imu_camera.linear(), state.p_world_imu + lever_arm, lever_arm});
    }
    return poses;
  };
  detail::StartStructure structure(pointers, 1.0 / 460);
  const detail::StartStructure::TrackingLoss loss{30, 0, 1e4};
  const auto half_cost = [&](const Eigen::VectorXd& errors) -> Eigen::VectorXd {
    for (int round = 0; round < 3; ++round) structure.fit_points(poses_with(errors), loss);
    return Eigen::VectorXd::Constant(1, structure.fit_points(poses_with(errors), loss) / 2);
  };
  const Eigen::VectorXd numeric = central_differences(24, half_cost).transpose();
  half_cost(Eigen::VectorXd::Zero(24));
  const Eigen::VectorXd gradient = structure.reduce(poses_with(Eigen::VectorXd::Zero(24)), loss).gradient;
  CHECK((gradient - numeric).norm() < 1e-5 * numeric.norm());
}

}  // namespace rise::test
