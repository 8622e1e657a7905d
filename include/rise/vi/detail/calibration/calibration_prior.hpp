#pragma once

/// @file
/// Which parts of a calibration are off.
///
/// The rig's block is always in the factor, but each of its parts has one of two priors around what was declared: a
/// narrow one if the part is *good*, under which it costs no accuracy, and a wide one if it is *off*. The block's
/// marginal, less its prior, is all that the data says about it. That gives the evidence for every choice of priors,
/// and when another choice is likelier, PriorChange makes the factor what it would have been with that one all along.

#include <Eigen/Core>
#include <array>
#include <bitset>
#include <cmath>
#include <cstddef>
#include <limits>
#include <utility>

#include "rise/factor/detail/operations/covariance.hpp"
#include "rise/factor/detail/operations/prior_change.hpp"
#include "rise/linalg/detail/dense/cholesky.hpp"
#include "rise/slam/detail/backend.hpp"
#include "rise/vi/detail/models/rig.hpp"
#include "rise/vi/options.hpp"

namespace rise::detail {

/// Axes of the rig's block that are good or off together.
struct RigPart {
  enum Name : std::size_t {
    kTimeOffset,
    kClockDrift,
    kPosition,
    kRotation,
    kFocalLength,
    kCentre,
    kDistortion,
    kReadout,
    kGyroScale,
    kAccelScale,
    kCount
  };

  /// Each further camera has the parts from kPosition to kReadout again, for how it differs from the first.
  static constexpr std::size_t kOfCamera = kGyroScale - kPosition;
  static constexpr std::size_t count_for(std::size_t cameras) { return kCount + kOfCamera * (cameras - 1); }
  static constexpr std::size_t of_camera(std::size_t camera, Name name) { return count_for(camera) + name - kPosition; }

  int first_axis;
  int size;
  double sigma_if_off;  ///< In the units of RigIndex.
  /// The narrow sigma over the wide one: half a millisecond, a millimetre, 0.03 degrees, 0.05%. A careful calibration
  /// is about that good, and in float the data's information still stands out from the rounding of such a prior.
  double good_share = 0.025;
};

class CalibrationPrior {
 public:
  using Choice = std::bitset<RigPart::count_for(Calibration::kMostCameras)>;  ///< The parts that are off.

  struct Workspace {
    Eigen::MatrixXd information;  ///< Of the data.
    Eigen::MatrixXd sum;
    Cholesky<> factor;
  };

  /// `time_offset_is_off` if the start has found that already.
  CalibrationPrior(const SlamOptions& options, std::size_t cameras, bool time_offset_is_off = false)
      : parts_{{{RigIndex::kTimeOffset, 1, options.time_offset_sigma_s},
                {RigIndex::kClockDrift, 1, 5e-4},  // A driver that counts frames at a nominal rate.
                {RigIndex::kPosition, 3, options.extrinsic_position_sigma_m},
                {RigIndex::kRotation, 3, options.extrinsic_rotation_sigma_rad},
                {RigIndex::kFocalLength, 2, 0.02},  // Refocused, or taken from a data sheet; so is the centre.
                {RigIndex::kCentre, 2, 0.02},
                {RigIndex::kDistortion, 2, 0.05},  // An ordinary lens that is declared to have none.
                {RigIndex::kReadout, 1, 0.02},     // Most of a frame's period.
                {RigIndex::kGyroScale, 3, 0.02},   // The tolerance of consumer parts.
                // Its error passes for a bias at first, and then shows only if it is large.
                {RigIndex::kAccelScale, 3, 0.05, 0.01}}},
        count_(RigPart::count_for(cameras)),
        size_(RigIndex::kCommonSize + RigIndex::own_axes_before(cameras)),
        tests_(options.self_calibration) {
    always_off_[RigPart::kTimeOffset] = options.estimate_time_offset || time_offset_is_off;
    always_off_[RigPart::kPosition] = always_off_[RigPart::kRotation] = options.estimate_extrinsics;
    for (std::size_t camera = 1; camera < cameras; ++camera) {
      for (const RigPart::Name name : {RigPart::kPosition, RigPart::kRotation})
        always_off_[RigPart::of_camera(camera, name)] = options.estimate_extrinsics;
    }
    off_ = always_off_;
    posterior_sigmas_ = sigmas();
  }

  RigPart part(std::size_t index) const {
    if (index < RigPart::kCount) return parts_[index];
    constexpr double kBaselineShare = 1.0 / 3;  // Two lenses are easier to measure against each other than a chip is.
    const std::size_t name = RigPart::kPosition + (index - RigPart::kCount) % RigPart::kOfCamera;
    RigPart own = parts_[name];
    own.first_axis += RigIndex::kCommonSize - RigIndex::kPosition +
                      RigIndex::own_axes_before(1 + (index - RigPart::kCount) / RigPart::kOfCamera);
    if (name == RigPart::kPosition) own.sigma_if_off *= kBaselineShare;
    return own;
  }

  bool is_off(std::size_t index) const { return off_[index]; }

  bool is_any_off() const { return off_.any(); }

  /// The next revise() takes a part as off, whatever the evidence: an error that the gates shut out leaves none.
  void suspect(std::size_t index) { suspected_[index] = true; }

  RigVector sigmas() const { return sigmas_of(off_); }

  /// As of the last revise().
  const RigVector& posterior_sigmas() const { return posterior_sigmas_; }

  /// Takes the block's marginal under this prior, and makes the likeliest choice on `evidence_share` of the data.
  /// Returns what that adds to the prior's precisions.
  RigVector revise(const RigVector& mean, const Eigen::Map<Eigen::MatrixXd>& covariance, double evidence_share,
                   Workspace& work) {
    const RigVector unit = sigmas_of(Choice().set());  // In which the sums below are of a size.
    work.factor.compute(covariance.cwiseQuotient(unit.lazyProduct(unit.transpose())));
    if (!work.factor.is_positive_definite()) return RigVector::Zero(size_);
    posterior_sigmas_ = covariance.diagonal().cwiseSqrt();
    if (!tests_) return RigVector::Zero(size_);
    Data data{work, mean.cwiseQuotient(unit), always_off_};
    work.factor.solve_in_place(data.gradient.data());
    work.information.setIdentity(size_, size_);
    for (int axis = 0; axis < size_; ++axis) work.factor.solve_in_place(&work.information(0, axis));
    // No misfit of the lens looks like a time offset, so the small share is caution enough.
    if (evidence_share < 1) data.free_of_odds.set(RigPart::kTimeOffset);
    const Choice before = off_;
    const RigVector held = share_still_held(work, precisions_of(before)) * precisions_of(before);
    work.information.diagonal() -= held;
    work.information *= evidence_share;
    data.gradient *= evidence_share;

    const Choice fixed = always_off_ | suspected_;
    off_ |= std::exchange(suspected_, {});
    double best = log_posterior(data, off_) + kLeadToChange;
    for (Choice from = off_;; from = off_) {
      for (std::size_t index = 0; index < count_; ++index) {
        const Choice choice = Choice(from).flip(index);
        const double score = fixed[index] ? best : log_posterior(data, choice);
        if (score <= best) continue;
        best = score;
        off_ = choice;
      }
      if (off_ == from) break;
    }
    if (off_ == before) return RigVector::Zero(size_);
    return (precisions_of(off_) - held).cwiseQuotient(unit.cwiseAbs2());
  }

 private:
  /// The likelihood `exp(gradient^T x - x^T work.information x / 2)`.
  struct Data {
    Workspace& work;
    RigVector gradient;
    Choice free_of_odds;
  };

  /// Log odds. A good calibration is tested many times in a run, so the first part must be off by about four sigmas.
  /// After that the calibration is no longer taken on trust.
  static constexpr double kOddsOfAny = -6;
  static constexpr double kOddsOfEach = -2;
  static constexpr double kLeadToChange = 0.5;
  /// A part that would have to be off by more of its wide sigmas explains nothing: some other model is wrong.
  static constexpr double kMostSigmas = 10;

  /// Factors the information plus a diagonal. False unless that is positive definite.
  static bool factor_with(Workspace& work, const RigVector& diagonal) {
    work.sum = work.information;
    work.sum.diagonal() += diagonal;
    work.factor.compute(work.sum);
    return work.factor.is_positive_definite();
  }

  /// Over thousands of updates in float, rounding wears a prior down a little. Taking all of it out would then leave
  /// negative information along what the motion hides, and boundless evidence.
  static double share_still_held(Workspace& work, const RigVector& precisions) {
    double worn = 1e-6;
    while (worn < 0.1 && !factor_with(work, (worn - 1) * precisions)) worn *= 3;
    return 1 - 2 * worn;
  }

  RigVector sigmas_of(const Choice& off) const {
    constexpr double kFixedShare = 1e-4;
    constexpr double kAspectShare = 0.25;  // Pixels are square, so fx and fy mostly err together.
    RigVector sigmas(size_);
    for (std::size_t index = 0; index < count_; ++index) {
      const RigPart own = part(index);
      const double share = off[index] ? 1 : tests_ ? own.good_share : kFixedShare;
      sigmas.segment(own.first_axis, own.size).setConstant(own.sigma_if_off * share);
    }
    sigmas[RigIndex::kAspect] *= kAspectShare;
    for (int axis = RigIndex::kCommonSize; axis < size_; axis += RigIndex::kCameraSize)
      sigmas[axis + RigIndex::kAspect - RigIndex::kPosition] *= kAspectShare;
    return sigmas;
  }

  RigVector precisions_of(const Choice& off) const {
    return sigmas_of(Choice().set()).cwiseQuotient(sigmas_of(off)).cwiseAbs2();
  }

  /// With the prior's precisions D, the evidence is `|D|^1/2 |L + D|^-1/2 exp(g^T (L + D)^-1 g / 2)`.
  double log_posterior(const Data& data, const Choice& off) const {
    const RigVector precisions = precisions_of(off);
    if (!factor_with(data.work, precisions)) return -std::numeric_limits<double>::infinity();
    const Cholesky<>& posterior = data.work.factor;
    RigVector mean = data.gradient;
    posterior.solve_in_place(mean.data());
    if (off != off_ && mean.cwiseAbs().maxCoeff() > kMostSigmas) return -std::numeric_limits<double>::infinity();
    const double log_evidence = data.gradient.dot(mean) / 2 +
                                precisions.cwiseSqrt().cwiseQuotient(posterior.L().diagonal()).array().log().sum();
    const std::size_t count = (off & ~data.free_of_odds).count();
    return log_evidence + (count > 0 ? kOddsOfAny : 0) + kOddsOfEach * static_cast<double>(count);
  }

  std::array<RigPart, RigPart::kCount> parts_;
  std::size_t count_;
  int size_;
  bool tests_;
  Choice always_off_;
  Choice suspected_;
  Choice off_;
  RigVector posterior_sigmas_;
};

/// Revises the rig's prior in whichever table holds its row: the window's until the first loop, and then the map's.
template <typename Scalar>
class CalibrationReview final : public MapReview<Scalar> {
 public:
  CalibrationReview(Key rig, const CalibrationPrior& prior) : rig_(rig), prior_(prior) {}

  const CalibrationPrior& prior() const { return prior_; }

  void set_evidence_share(double share) { evidence_share_ = share; }

  void suspect(std::size_t part) { prior_.suspect(part); }

  void review(BlockTable<Scalar>& table) override {
    const Slot slot = table.find(rig_);
    if (slot == kNoSlot || table.external_count() > 0) return;
    const int size = table.dimension(slot);
    solve_.reset({BlockColumn{rig_, size}});
    solve_.feed(table, slot);
    CalibrationPrior revised = prior_;
    const RigVector changes = revised.revise(Eigen::Map<const RigVector>(table.delta(slot), size), solve_.covariance(),
                                             evidence_share_, work_);
    if (changes.isZero(0) || change_.apply(table, slot, Span<double>(changes.data(), static_cast<std::size_t>(size))))
      prior_ = revised;
  }

 private:
  Key rig_;
  CalibrationPrior prior_;
  double evidence_share_ = 1;
  CovarianceSolve solve_;
  CalibrationPrior::Workspace work_;
  PriorChange change_;
};

}  // namespace rise::detail
