#pragma once

/// @file
/// The camera's rough attitude from the IMU. The image pipeline takes nothing from the estimator, so that its output
/// depends on its input alone; it learns the gyro's bias and time offset from the rotations that it sees.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <deque>
#include <iterator>
#include <vector>

#include "rise/geometry/detail/rotation.hpp"
#include "rise/vi/types.hpp"

namespace rise::vision::detail {

/// Runs one Kalman filter of the bias for each of a range of time offsets, and follows the one that predicts best.
/// Times other than a sample's are on the camera's clock.
class AttitudeFilter {
 public:
  AttitudeFilter(const Eigen::Matrix3d& R_imu_camera, Nanoseconds time_offset_ns)
      : R_camera_imu_(R_imu_camera.transpose()) {
    for (int step = -kOffsetSteps; step <= kOffsetSteps; ++step) {
      hypotheses_.push_back({time_offset_ns + step * kOffsetStepNs});
    }
  }

  /// Integrates a sample, which is later than the one before.
  void add(const ImuSample& sample) {
    Knot knot{sample.time_ns, R_camera_imu_ * sample.gyro_rad_s - best().bias_rad_s, best().bias_rad_s};
    double step_s = 0;
    if (!knots_.empty()) {
      const Knot& last = knots_.back();
      step_s = to_seconds(sample.time_ns - last.time_ns);
      const Eigen::Vector3d turn_rad = 0.5 * step_s * (last.rate_rad_s + knot.rate_rad_s);
      knot.q_start_camera = (last.q_start_camera * rise::detail::rotation_exp(turn_rad)).normalized();
      knot.removed_rad = last.removed_rad + 0.5 * step_s * (last.bias_rad_s + knot.bias_rad_s);
      if (step_s > kMaxGapS) blind_s_ += step_s;
    }
    knots_.push_back(knot);
    while (to_seconds(sample.time_ns - knots_.front().time_ns) > kHistoryS) knots_.pop_front();
    // Over a few seconds the acceleration averages out, and the specific force points up.
    force_start_ =
        std::exp(-step_s / kGravityMemoryS) * force_start_ + knot.q_start_camera * (R_camera_imu_ * sample.accel_m_s2);
  }

  /// The rotation to a frame that is fixed but for drift, at a time near the last sample's.
  Eigen::Quaterniond q_start_camera(Nanoseconds time_ns) const { return at(time_ns + best().offset_ns).q_start_camera; }

  Eigen::Matrix3d R_new_old(Nanoseconds new_ns, Nanoseconds old_ns) const {
    return (q_start_camera(new_ns).conjugate() * q_start_camera(old_ns)).toRotationMatrix();
  }

  /// The standard deviation of R_new_old() about each axis.
  double sigma_rad(Nanoseconds new_ns, Nanoseconds old_ns) const {
    const double interval_s = to_seconds(new_ns - old_ns);
    const double turn_rad = q_start_camera(new_ns).angularDistance(q_start_camera(old_ns));
    return kSeenSigmaRad + kTurnErrorShare * turn_rad + std::max(bias_sigma_rad_s(), miss_rad_s_) * interval_s;
  }

  /// How much the turn in the interval before a time differs from that in the interval before it. No bias affects it.
  double shake_rad(Nanoseconds time_ns, Nanoseconds interval_ns) const {
    const auto turn_rad = [&](Nanoseconds end_ns) -> Eigen::Vector3d {
      const Knot from = at(end_ns - interval_ns);
      const Knot to = at(end_ns);
      return rise::detail::rotation_log(from.q_start_camera.conjugate() * to.q_start_camera) + to.removed_rad -
             from.removed_rad;
    };
    const Nanoseconds end_ns = time_ns + best().offset_ns;
    return (turn_rad(end_ns) - turn_rad(end_ns - interval_ns)).norm();
  }

  /// Before the first sample the camera is taken as upright.
  Eigen::Vector3d up_start() const {
    return force_start_.squaredNorm() > 0 ? force_start_.normalized() : Eigen::Vector3d(0, -1, 0);
  }

  double bias_sigma_rad_s() const { return std::sqrt(best().bias_variance); }
  Nanoseconds time_offset_ns() const { return best().offset_ns; }

  /// The total length of the gaps in the samples, over which the rotation is a guess.
  double blind_s() const { return blind_s_; }

  /// Takes the rotation between two images. It is used once the samples cover it at every offset.
  void correct(Nanoseconds new_ns, Nanoseconds old_ns, const Eigen::Matrix3d& R_new_old_seen) {
    if (knots_.empty()) return;
    const Eigen::Quaterniond q_new_old(R_new_old_seen);
    const double miss_rad = q_new_old.angularDistance(Eigen::Quaterniond(R_new_old(new_ns, old_ns)));
    const double miss_rad_s =
        std::min(miss_rad, kMaxMissGrowth * sigma_rad(new_ns, old_ns)) / to_seconds(new_ns - old_ns);
    miss_rad_s_ += kMissGain * (miss_rad_s - miss_rad_s_);

    waiting_.push_back({new_ns, old_ns, q_new_old});
    while (to_seconds(new_ns - waiting_.front().new_ns) > kHistoryS) waiting_.pop_front();
    for (; !waiting_.empty() && waiting_.front().new_ns + hypotheses_.back().offset_ns <= knots_.back().time_ns;
         waiting_.pop_front()) {
      if (waiting_.front().old_ns + hypotheses_.front().offset_ns < knots_.front().time_ns) continue;
      for (Hypothesis& hypothesis : hypotheses_) update(hypothesis, waiting_.front());
    }
    const auto cheapest = std::min_element(hypotheses_.begin(), hypotheses_.end(),
                                           [](const Hypothesis& a, const Hypothesis& b) { return a.cost < b.cost; });
    if (cheapest->cost < best().cost - kCostToSwitch) best_ = static_cast<std::size_t>(cheapest - hypotheses_.begin());
  }

 private:
  static constexpr double kGravityMemoryS = 4;  // Longer than a hand or a drone accelerates one way.
  static constexpr double kMaxGapS = 0.1;       // Between samples. Over a longer one the rate may have changed.
  static constexpr double kHistoryS = 4;        // No track survives a longer gap between images.

  static constexpr Nanoseconds kOffsetStepNs = 5000000;  // Half a step is a pixel, if the rate changes by 1 rad/s.
  static constexpr int kOffsetSteps = 36;                // To either side: 180 ms, which covers USB cameras.
  static constexpr double kCostMemoryS = 30;             // So that a clock may drift.
  static constexpr double kCostToSwitch = 2;             // A log likelihood. Steady motion tells no offset.

  static constexpr double kSeenSigmaRad = 3e-3;         // Two views confuse about this much rotation with translation.
  static constexpr double kTurnErrorShare = 0.06;       // A mount 2 degrees off and a focal length 3% off.
  static constexpr double kInitialBiasSigmaRadS = 0.1;  // An uncalibrated MEMS gyro.
  static constexpr double kBiasWalk = 5e-4;             // In rad/s/sqrt(s). The same, as it warms up.
  static constexpr double kOutlierChiSquare = 25;       // Of a seen rotation.
  static constexpr double kMissGain = 0.2;              // The gyro is trusted as far as it fitted the last five views,
  static constexpr double kMaxMissGrowth = 3;           // of which none counts for more than this many sigmas.

  struct Knot {
    Nanoseconds time_ns = 0;                               // On the IMU's clock.
    Eigen::Vector3d rate_rad_s = Eigen::Vector3d::Zero();  // In the camera's axes, without the bias.
    Eigen::Vector3d bias_rad_s = Eigen::Vector3d::Zero();
    Eigen::Quaterniond q_start_camera = Eigen::Quaterniond::Identity();
    Eigen::Vector3d removed_rad = Eigen::Vector3d::Zero();  // The integral of the bias that was taken off.
  };

  struct SeenRotation {
    Nanoseconds new_ns;
    Nanoseconds old_ns;
    Eigen::Quaterniond q_new_old;
  };

  struct Hypothesis {
    Nanoseconds offset_ns = 0;
    Eigen::Vector3d bias_rad_s = Eigen::Vector3d::Zero();  // In the camera's axes.
    double bias_variance = kInitialBiasSigmaRadS * kInitialBiasSigmaRadS;
    double cost = 0;  // The negative log likelihood of the recent rotations.
  };

  const Hypothesis& best() const { return hypotheses_[best_]; }

  /// Goes on from the last knot before a time on the IMU's clock, at that knot's rate.
  Knot at(Nanoseconds time_ns) const {
    if (knots_.empty()) return {};
    const auto after = std::partition_point(std::next(knots_.begin()), knots_.end(),
                                            [time_ns](const Knot& knot) { return knot.time_ns <= time_ns; });
    Knot knot = *std::prev(after);
    const double reach_s = kMaxGapS + to_seconds(kOffsetSteps * kOffsetStepNs);
    const double ahead_s = std::clamp(to_seconds(time_ns - knot.time_ns), -reach_s, reach_s);
    knot.q_start_camera *= rise::detail::rotation_exp(ahead_s * knot.rate_rad_s);
    knot.removed_rad += ahead_s * knot.bias_rad_s;
    return knot;
  }

  void update(Hypothesis& hypothesis, const SeenRotation& seen) const {
    const double interval_s = to_seconds(seen.new_ns - seen.old_ns);
    const Knot from = at(seen.old_ns + hypothesis.offset_ns);
    const Knot to = at(seen.new_ns + hypothesis.offset_ns);
    const Eigen::Vector3d excess_rad =
        rise::detail::rotation_log(seen.q_new_old * from.q_start_camera.conjugate() * to.q_start_camera);
    const Eigen::Vector3d innovation_rad_s =
        (excess_rad + to.removed_rad - from.removed_rad) / interval_s - hypothesis.bias_rad_s;
    const double turn_rad = rise::detail::rotation_log(seen.q_new_old).norm();
    const double noise = std::pow(std::hypot(kSeenSigmaRad, kTurnErrorShare * turn_rad) / interval_s, 2);
    double& variance = hypothesis.bias_variance;
    variance += kBiasWalk * kBiasWalk * interval_s;
    const double chi_square = innovation_rad_s.squaredNorm() / (variance + noise);
    // Student's t with two degrees of freedom, as a moving object may have been taken for the scene.
    hypothesis.cost = std::exp(-interval_s / kCostMemoryS) * hypothesis.cost + 2.5 * std::log1p(chi_square / 2) +
                      1.5 * std::log1p(variance / noise);
    if (chi_square > kOutlierChiSquare) {  // The images or the bias are wrong. If it is the bias, let it recover.
      variance = std::min(1.5 * variance, kInitialBiasSigmaRadS * kInitialBiasSigmaRadS);
      return;
    }
    const double gain = variance / (variance + noise);
    hypothesis.bias_rad_s += gain * innovation_rad_s;
    variance *= 1 - gain;
  }

  Eigen::Matrix3d R_camera_imu_;
  std::deque<Knot> knots_;
  Eigen::Vector3d force_start_ = Eigen::Vector3d::Zero();
  double blind_s_ = 0;

  std::deque<SeenRotation> waiting_;
  std::vector<Hypothesis> hypotheses_;  // By increasing offset.
  std::size_t best_ = kOffsetSteps;
  double miss_rad_s_ = 0;  // By how much the recent predictions were off.
};

}  // namespace rise::vision::detail
