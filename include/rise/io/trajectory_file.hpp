#pragma once

/// @file
/// Trajectories in the TUM format, ground truth as EuRoC keeps it, and landmarks as PLY.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <cmath>
#include <cstddef>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "rise/eval/pairing.hpp"
#include "rise/geometry/detail/rotation.hpp"
#include "rise/io/detail/files.hpp"
#include "rise/io/detail/tables/table_reader.hpp"
#include "rise/io/detail/text/line_reader.hpp"
#include "rise/io/detail/text/numbers.hpp"
#include "rise/io/sensor_tables.hpp"
#include "rise/linalg/span.hpp"
#include "rise/vi/types.hpp"

namespace rise::io {
namespace detail {

inline constexpr std::string_view kQuaternionStems = "|q|qrs|quat|quaternion|orientation|ori|rotation|rot|";
inline constexpr std::string_view kPositionStems = "||p|prsr|t|pos|position|translation|trans|";
inline constexpr Column kQuaternionW{"q_w", kQuaternionStems, "w"};
inline constexpr Column kQuaternionX{"q_x", kQuaternionStems, "x"};
inline constexpr Column kQuaternionY{"q_y", kQuaternionStems, "y"};
inline constexpr Column kQuaternionZ{"q_z", kQuaternionStems, "z"};
inline constexpr Column kPositionX{"p_x", kPositionStems, "x", Quantity::kLength};
inline constexpr Column kPositionY{"p_y", kPositionStems, "y", Quantity::kLength};
inline constexpr Column kPositionZ{"p_z", kPositionStems, "z", Quantity::kLength};

inline Eigen::Quaterniond unit_quaternion(const TableReader& table, double w, const Eigen::Vector3d& xyz) {
  const Eigen::Quaterniond quaternion(w, xyz.x(), xyz.y(), xyz.z());
  if (std::abs(quaternion.norm() - 1) > 0.02) {
    table.fail("the quaternion has length " + format_fixed(quaternion.norm(), 3) +
               ", not 1. Check the order of the columns");
  }
  return quaternion.normalized();
}

inline std::vector<StampedPose> read_tum_poses(LineReader lines) {
  TableReader table(std::move(lines), {{kTimeColumn, kPositionX, kPositionY, kPositionZ, kQuaternionX, kQuaternionY,
                                        kQuaternionZ, kQuaternionW},
                                       8,
                                       false});
  std::vector<StampedPose> poses;
  while (table.next()) {
    if (!poses.empty() && table.time_ns() < poses.back().time_ns) fail_as_unsorted(table, poses.back().time_ns);
    if (!poses.empty() && table.time_ns() == poses.back().time_ns) continue;
    poses.push_back(
        {table.time_ns(), unit_quaternion(table, table.number(7), read_vector(table, 4)), read_vector(table, 1)});
  }
  return poses;
}

inline void append_fixed(std::string& line, char separator, Span<double> values, int decimals) {
  for (const double value : values) (line += separator) += format_fixed(value, decimals);
}

inline std::string tum_line(const StampedPose& pose) {
  std::string line = format_seconds(pose.time_ns);
  append_fixed(line, ' ', pose.p_world_imu, 9);
  append_fixed(line, ' ', pose.q_world_imu.coeffs(), 9);
  return line;
}

}  // namespace detail

/// Reads `seconds x y z qx qy qz qw`.
/// @throws InputError naming the line and the cause.
inline std::vector<StampedPose> read_trajectory(const std::filesystem::path& path) {
  return detail::read_tum_poses(detail::LineReader(path));
}

/// Writes what read_trajectory() reads, without a header.
inline void write_trajectory(const std::filesystem::path& path, Span<StampedPose> poses) {
  detail::OutputFile file(path);
  for (const StampedPose& pose : poses) file.write_line(detail::tum_line(pose));
  file.close();
}

/// Writes the landmarks as an ASCII PLY point cloud.
inline void write_landmarks(const std::filesystem::path& path, Span<Landmark> landmarks) {
  detail::OutputFile file(path);
  file.write("ply\nformat ascii 1.0\ncomment RISE-SLAM landmarks, in metres, z up\nelement vertex " +
             std::to_string(landmarks.size()) +
             "\nproperty double x\nproperty double y\nproperty double z\nend_header\n");
  for (const Landmark& landmark : landmarks) {
    std::string line;
    detail::append_fixed(line, ' ', landmark.p_world, 4);
    file.write_line(line.substr(1));
  }
  file.close();
}

/// Streams `timestamp, position, quaternion w x y z`, which velocity, gyro bias and accelerometer bias may follow; or a
/// file in the TUM format.
class GroundTruthReader {
 public:
  /// Rows further apart than this leave the truth between them unknown.
  static constexpr Nanoseconds kLongestGap = eval::kLongestTruthGap;

  /// Opens the table and reads its first rows. If they are of a marker, the states are moved from it to the IMU.
  explicit GroundTruthReader(const std::filesystem::path& path,
                             const Eigen::Isometry3d& T_imu_marker = Eigen::Isometry3d::Identity())
      : GroundTruthReader(detail::LineReader(path)) {
    if (!T_imu_marker.matrix().isIdentity(0)) T_marker_imu_ = T_imu_marker.inverse();
  }
  /// @private
  explicit GroundTruthReader(detail::LineReader lines) : table_(std::move(lines), format()) { advance(); }

  /// The rows so far whose pose was NaN or empty, as motion capture has it when it loses the marker. They are gaps.
  std::size_t rows_without_pose() const { return rows_without_pose_; }

  /// Columns that the file lacks read as zero.
  bool has_velocity() const { return has_vector(8); }

  /// The state at a time, interpolated; nothing where the file does not cover it. Ask in order of time.
  std::optional<ImuState> at(Nanoseconds time_ns) {
    std::optional<ImuState> state = marker_at(time_ns);
    if (!state || !T_marker_imu_) return state;
    const Eigen::Vector3d lever_m = state->q_world_imu * T_marker_imu_->translation();
    state->p_world_imu += lever_m;
    state->q_world_imu *= Eigen::Quaterniond(T_marker_imu_->linear());
    if (has_velocity() && after_ && after_->time_ns - before_->time_ns <= kLongestGap) {
      const Eigen::Vector3d turn_rad =
          rise::detail::rotation_log(after_->q_world_imu * before_->q_world_imu.conjugate());
      state->v_world_imu += turn_rad.cross(lever_m) / to_seconds(after_->time_ns - before_->time_ns);
    }
    return state;
  }

 private:
  std::optional<ImuState> marker_at(Nanoseconds time_ns) {
    while (after_ && after_->time_ns <= time_ns) advance();
    if (before_ && before_->time_ns == time_ns) return before_;
    if (!before_ || !after_ || time_ns < before_->time_ns || after_->time_ns - before_->time_ns > kLongestGap) {
      return std::nullopt;
    }
    const double share = to_seconds(time_ns - before_->time_ns) / to_seconds(after_->time_ns - before_->time_ns);
    ImuState state = *before_;
    state.time_ns = time_ns;
    state.q_world_imu = state.q_world_imu.slerp(share, after_->q_world_imu);
    state.p_world_imu += share * (after_->p_world_imu - state.p_world_imu);
    state.v_world_imu += share * (after_->v_world_imu - state.v_world_imu);
    state.gyro_bias_rad_s += share * (after_->gyro_bias_rad_s - state.gyro_bias_rad_s);
    state.accel_bias_m_s2 += share * (after_->accel_bias_m_s2 - state.accel_bias_m_s2);
    return state;
  }

  static detail::TableFormat format() {
    using detail::Quantity;
    return {{detail::kTimeColumn,
             detail::kPositionX,
             detail::kPositionY,
             detail::kPositionZ,
             detail::kQuaternionW,
             detail::kQuaternionX,
             detail::kQuaternionY,
             detail::kQuaternionZ,
             {"v_x", "|v|vrsr|vel|velocity|linearvelocity|", "x", Quantity::kSpeed},
             {"v_y", "|v|vrsr|vel|velocity|linearvelocity|", "y", Quantity::kSpeed},
             {"v_z", "|v|vrsr|vel|velocity|linearvelocity|", "z", Quantity::kSpeed},
             {"bw_x", "|bw|bg|bwrss|gyrobias|biasgyro|", "x", Quantity::kTurnRate},
             {"bw_y", "|bw|bg|bwrss|gyrobias|biasgyro|", "y", Quantity::kTurnRate},
             {"bw_z", "|bw|bg|bwrss|gyrobias|biasgyro|", "z", Quantity::kTurnRate},
             {"ba_x", "|ba|barss|accelbias|accbias|biasacc|", "x", Quantity::kAcceleration},
             {"ba_y", "|ba|barss|accelbias|accbias|biasacc|", "y", Quantity::kAcceleration},
             {"ba_z", "|ba|barss|accelbias|accbias|biasacc|", "z", Quantity::kAcceleration}},
            8,
            false,
            true};
  }

  bool has_vector(std::size_t column) const {
    const bool present = table_.has(column);
    if (table_.has(column + 1) != present || table_.has(column + 2) != present) {
      table_.fail("the row has only a part of the velocity or of a bias. Expected 8, 11, 14 or 17 fields");
    }
    return present;
  }

  bool lacks_pose() const {
    for (std::size_t column = 1; column < 8; ++column) {
      if (table_.is_missing(column)) return true;
    }
    return false;
  }

  void advance() {
    before_ = std::exchange(after_, std::nullopt);
    for (;; ++rows_without_pose_) {
      if (!table_.next()) return;
      if (!lacks_pose()) break;
    }
    ImuState state;
    state.time_ns = table_.time_ns();
    if (before_ && state.time_ns < before_->time_ns) detail::fail_as_unsorted(table_, before_->time_ns);
    state.p_world_imu = detail::read_vector(table_, 1);
    const bool has_w_last = table_.has_tum_layout();
    state.q_world_imu = detail::unit_quaternion(table_, table_.number(has_w_last ? 7 : 4),
                                                detail::read_vector(table_, has_w_last ? 4 : 5));
    if (has_vector(8)) state.v_world_imu = detail::read_vector(table_, 8);
    if (has_vector(11)) state.gyro_bias_rad_s = detail::read_vector(table_, 11);
    if (has_vector(14)) state.accel_bias_m_s2 = detail::read_vector(table_, 14);
    after_ = state;
  }

  detail::TableReader table_;
  std::optional<Eigen::Isometry3d> T_marker_imu_;
  std::size_t rows_without_pose_ = 0;
  std::optional<ImuState> before_;
  std::optional<ImuState> after_;
};

}  // namespace rise::io
