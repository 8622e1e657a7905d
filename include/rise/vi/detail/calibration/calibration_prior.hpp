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

  int first_axis;
  int size;
  double sigma_if_off;  ///< In the units of RigIndex.
};

class CalibrationPrior {
 public:
  using Choice = std::bitset<RigPart::kCount>;  ///< The parts that are off.

  /// `time_offset_is_off` if the start has found that already.
  explicit CalibrationPrior(const SlamOptions& options, bool time_offset_is_off = false)
      : parts_{{{RigIndex::kTimeOffset, 1, options.time_offset_sigma_s},
                {RigIndex::kClockDrift, 1, 5e-4},  // A driver that counts frames at a nominal rate.
                {RigIndex::kPosition, 3, options.extrinsic_position_sigma_m},
                {RigIndex::kRotation, 3, options.extrinsic_rotation_sigma_rad},
                {RigIndex::kFocalLength, 2, 0.02},  // Refocused, or taken from a data sheet; so is the centre.
                {RigIndex::kCentre, 2, 0.02},
                {RigIndex::kDistortion, 2, 0.05},  // An ordinary lens that is declared to have none.
                {RigIndex::kReadout, 1, 0.02},     // Most of a frame's period.
                {RigIndex::kGyroScale, 3, 0.02},   // The tolerance of consumer parts.
                {RigIndex::kAccelScale, 3, 0.02}}},
        tests_(options.self_calibration) {
    always_off_[RigPart::kTimeOffset] = options.estimate_time_offset || time_offset_is_off;
    always_off_[RigPart::kPosition] = always_off_[RigPart::kRotation] = options.estimate_extrinsics;
    off_ = always_off_;
    posterior_sigmas_ = sigmas();
  }

  const RigPart& part(RigPart::Name name) const { return parts_[name]; }
  bool is_off(RigPart::Name name) const { return off_[name]; }
  RigVector sigmas() const { return sigmas_of(off_); }

  /// As of the last revise().
  const RigVector& posterior_sigmas() const { return posterior_sigmas_; }

  /// Takes the block's marginal under this prior, and makes the likeliest choice on `evidence_share` of the data.
  /// Returns what that adds to the prior's precisions.
  RigVector revise(const RigVector& mean, const RigMatrix& covariance, double evidence_share) {
    const RigVector unit = sigmas_of(Choice().set());  // In which the sums below are of a size.
    const Cholesky<RigIndex::kSize> posterior(covariance.cwiseQuotient(unit * unit.transpose()));
    if (!posterior.is_positive_definite()) return RigVector::Zero();
    posterior_sigmas_ = covariance.diagonal().cwiseSqrt();
    if (!tests_) return RigVector::Zero();
    Data data{posterior.inverse(), posterior.solve(mean.cwiseQuotient(unit)), always_off_};
    // No misfit of the lens looks like a time offset, so the small share is caution enough.
    if (evidence_share < 1) data.free_of_odds.set(RigPart::kTimeOffset);
    const Choice before = off_;
    const RigVector held = share_still_held(data.information, precisions_of(before)) * precisions_of(before);
    data.information.diagonal() -= held;
    data.information *= evidence_share;
    data.gradient *= evidence_share;

    double best = log_posterior(data, off_) + kLeadToChange;
    for (Choice from = off_;; from = off_) {
      for (std::size_t name = 0; name < RigPart::kCount; ++name) {
        const Choice choice = Choice(from).flip(name);
        const double score = always_off_[name] ? best : log_posterior(data, choice);
        if (score <= best) continue;
        best = score;
        off_ = choice;
      }
      if (off_ == from) break;
    }
    if (off_ == before) return RigVector::Zero();
    return (precisions_of(off_) - held).cwiseQuotient(unit.cwiseAbs2());
  }

 private:
  /// The likelihood `exp(gradient^T x - x^T information x / 2)`.
  struct Data {
    RigMatrix information;
    RigVector gradient;
    Choice free_of_odds;
  };

  /// The narrow sigma over the wide one: half a millisecond, a millimetre, 0.03 degrees, 0.05%. A careful calibration
  /// is about that good, and in float the data's information still stands out from the rounding of such a prior.
  static constexpr double kGoodShare = 0.025;
  /// Log odds. A good calibration is tested many times in a run, so the first part must be off by about four sigmas.
  /// After that the calibration is no longer taken on trust.
  static constexpr double kOddsOfAny = -6;
  static constexpr double kOddsOfEach = -2;
  static constexpr double kLeadToChange = 0.5;
  /// A part that would have to be off by more of its wide sigmas explains nothing: some other model is wrong.
  static constexpr double kMostSigmas = 10;

  /// Over thousands of updates in float, rounding wears a prior down a little. Taking all of it out would then leave
  /// negative information along what the motion hides, and boundless evidence.
  static double share_still_held(const RigMatrix& posterior_information, const RigVector& precisions) {
    double worn = 1e-6;
    for (; worn < 0.1; worn *= 3) {
      RigMatrix rest = posterior_information;
      rest.diagonal() -= (1 - worn) * precisions;
      if (Cholesky<RigIndex::kSize>(rest).is_positive_definite()) break;
    }
    return 1 - 2 * worn;
  }

  RigVector sigmas_of(const Choice& off) const {
    constexpr double kFixedShare = 1e-4;
    RigVector sigmas;
    for (std::size_t name = 0; name < RigPart::kCount; ++name) {
      const RigPart& part = parts_[name];
      sigmas.segment(part.first_axis, part.size)
          .setConstant(part.sigma_if_off * (off[name] ? 1
                                            : tests_  ? kGoodShare
                                                      : kFixedShare));
    }
    constexpr double kAspectShare = 0.25;  // Pixels are square, so fx and fy mostly err together.
    sigmas[RigIndex::kAspect] *= kAspectShare;
    return sigmas;
  }

  RigVector precisions_of(const Choice& off) const {
    return sigmas_of(Choice().set()).cwiseQuotient(sigmas_of(off)).cwiseAbs2();
  }

  /// With the prior's precisions D, the evidence is `|D|^1/2 |L + D|^-1/2 exp(g^T (L + D)^-1 g / 2)`.
  double log_posterior(const Data& data, const Choice& off) const {
    const RigVector precisions = precisions_of(off);
    RigMatrix information = data.information;
    information.diagonal() += precisions;
    const Cholesky<RigIndex::kSize> posterior(information);
    if (!posterior.is_positive_definite()) return -std::numeric_limits<double>::infinity();
    const RigVector mean = posterior.solve(data.gradient);
    if (off != off_ && mean.cwiseAbs().maxCoeff() > kMostSigmas) return -std::numeric_limits<double>::infinity();
    const double log_evidence =
        data.gradient.dot(mean) / 2 + std::log(precisions.cwiseSqrt().cwiseQuotient(posterior.L().diagonal()).prod());
    const std::size_t count = (off & ~data.free_of_odds).count();
    return log_evidence + (count > 0 ? kOddsOfAny : 0) + kOddsOfEach * static_cast<double>(count);
  }

  std::array<RigPart, RigPart::kCount> parts_;
  bool tests_;
  Choice always_off_;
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

  void review(BlockTable<Scalar>& table) override {
    const Slot slot = table.find(rig_);
    if (slot == kNoSlot || table.external_count() > 0) return;
    solve_.reset({BlockColumn{rig_, RigIndex::kSize}});
    solve_.feed(table, slot);
    CalibrationPrior revised = prior_;
    const RigVector changes =
        revised.revise(Eigen::Map<const RigVector>(table.delta(slot)), solve_.covariance(), evidence_share_);
    if (changes.isZero(0) || change_.apply(table, slot, Span<double>(changes.data(), RigIndex::kSize)))
      prior_ = revised;
  }

 private:
  Key rig_;
  CalibrationPrior prior_;
  double evidence_share_ = 1;
  CovarianceSolve solve_;
  PriorChange change_;
};

}  // namespace rise::detail
