#pragma once

/// @file
/// Trajectories in the TUM format, ground truth as EuRoC keeps it, and landmarks as PLY.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <cmath>
#include <filesystem>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "rise/io/detail/files.hpp"
#include "rise/io/detail/tables/table_reader.hpp"
#include "rise/io/detail/text/line_reader.hpp"
#include "rise/io/detail/text/numbers.hpp"
#include "rise/io/sensor_tables.hpp"
#include "rise/linalg/span.hpp"
#include "rise/vi/types.hpp"

namespace rise::io {
namespace detail {

inline constexpr Column kQuaternionW{"q_w", "|qw|qrsw|orientationw|"};
inline constexpr Column kQuaternionX{"q_x", "|qx|qrsx|orientationx|"};
inline constexpr Column kQuaternionY{"q_y", "|qy|qrsy|orientationy|"};
inline constexpr Column kQuaternionZ{"q_z", "|qz|qrsz|orientationz|"};
inline constexpr Column kPositionX{"p_x", "|px|prsrx|x|tx|positionx|"};
inline constexpr Column kPositionY{"p_y", "|py|prsry|y|ty|positiony|"};
inline constexpr Column kPositionZ{"p_z", "|pz|prsrz|z|tz|positionz|"};

inline Eigen::Quaterniond unit_quaternion(const TableReader& table, double w, const Eigen::Vector3d& xyz) {
  const Eigen::Quaterniond quaternion(w, xyz.x(), xyz.y(), xyz.z());
  if (std::abs(quaternion.norm() - 1) > 0.02) {
    table.fail("the quaternion has length " + format_fixed(quaternion.norm(), 3) +
               ", not 1. Check the order of the columns");
  }
  return quaternion.normalized();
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
  detail::TableReader table(detail::LineReader(path),
                            {{detail::kTimeColumn, detail::kPositionX, detail::kPositionY, detail::kPositionZ,
                              detail::kQuaternionX, detail::kQuaternionY, detail::kQuaternionZ, detail::kQuaternionW},
                             8,
                             false});
  std::vector<StampedPose> poses;
  while (table.next()) {
    if (!poses.empty() && table.time_ns() < poses.back().time_ns) detail::fail_as_unsorted(table, poses.back().time_ns);
    if (!poses.empty() && table.time_ns() == poses.back().time_ns) continue;
    poses.push_back({table.time_ns(), detail::unit_quaternion(table, table.number(7), detail::read_vector(table, 4)),
                     detail::read_vector(table, 1)});
  }
  return poses;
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
             std::to_string(landmarks.size()) + "\nproperty float x\nproperty float y\nproperty float z\nend_header\n");
  for (const Landmark& landmark : landmarks) {
    std::string line;
    detail::append_fixed(line, ' ', landmark.p_world, 4);
    file.write_line(line.substr(1));
  }
  file.close();
}

/// Streams `timestamp, position, quaternion w x y z`, which velocity, gyro bias and accelerometer bias may follow.
class GroundTruthReader {
 public:
  /// Rows further apart than this leave the truth between them unknown.
  static constexpr Nanoseconds kLongestGap = to_nanoseconds(1.5);

  /// Opens the table and reads its first rows.
  explicit GroundTruthReader(const std::filesystem::path& path) : GroundTruthReader(detail::LineReader(path)) {}
  /// @private
  explicit GroundTruthReader(detail::LineReader lines) : table_(std::move(lines), format()) { advance(); }

  /// Columns that the file lacks read as zero.
  bool has_velocity() const { return has_vector(8); }

  /// The state at a time, interpolated; nothing where the file does not cover it. Ask in order of time.
  std::optional<ImuState> at(Nanoseconds time_ns) {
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

 private:
  static detail::TableFormat format() {
    return {{detail::kTimeColumn,
             detail::kPositionX,
             detail::kPositionY,
             detail::kPositionZ,
             detail::kQuaternionW,
             detail::kQuaternionX,
             detail::kQuaternionY,
             detail::kQuaternionZ,
             {"v_x", "|vx|vrsrx|"},
             {"v_y", "|vy|vrsry|"},
             {"v_z", "|vz|vrsrz|"},
             {"bw_x", "|bwx|bgx|bwrssx|"},
             {"bw_y", "|bwy|bgy|bwrssy|"},
             {"bw_z", "|bwz|bgz|bwrssz|"},
             {"ba_x", "|bax|barssx|"},
             {"ba_y", "|bay|barssy|"},
             {"ba_z", "|baz|barssz|"}},
            8,
            false};
  }

  bool has_vector(std::size_t column) const {
    const bool present = table_.has(column);
    if (table_.has(column + 1) != present || table_.has(column + 2) != present) {
      table_.fail("the row has only a part of the velocity or of a bias. Expected 8, 11, 14 or 17 fields");
    }
    return present;
  }

  void advance() {
    before_ = std::exchange(after_, std::nullopt);
    if (!table_.next()) return;
    ImuState state;
    state.time_ns = table_.time_ns();
    if (before_ && state.time_ns < before_->time_ns) detail::fail_as_unsorted(table_, before_->time_ns);
    state.p_world_imu = detail::read_vector(table_, 1);
    state.q_world_imu = detail::unit_quaternion(table_, table_.number(4), detail::read_vector(table_, 5));
    if (has_vector(8)) state.v_world_imu = detail::read_vector(table_, 8);
    if (has_vector(11)) state.gyro_bias_rad_s = detail::read_vector(table_, 11);
    if (has_vector(14)) state.accel_bias_m_s2 = detail::read_vector(table_, 14);
    after_ = state;
  }

  detail::TableReader table_;
  std::optional<ImuState> before_;
  std::optional<ImuState> after_;
};

}  // namespace rise::io
