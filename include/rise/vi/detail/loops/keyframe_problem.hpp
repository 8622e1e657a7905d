#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>
#include <optional>
#include <vector>

#include "rise/factor/detail/storage/row_transfer.hpp"
#include "rise/vi/detail/loops/observation_sum.hpp"
#include "rise/vi/detail/models/track_model.hpp"
#include "rise/vi/detail/update/slam_state.hpp"

namespace rise::detail {

/// The bundle adjustment over all keyframes so far, by which the backend relinearizes after a large correction.
/// It has all IMU samples, and the pixels of the keyframes; those of the frames between them are not kept.
template <typename Scalar>
class KeyframeProblem final : public NonlinearProblem<Scalar> {
 public:
  /// O(1): it shares the records, and reads only those that exist now.
  ///
  /// Given `imu_noise`, all rows take that and the present noise of the tracks, and the estimates as their FEJ points.
  /// Otherwise they take what their keyframes had, so that they agree with the rows that the frontend makes meanwhile.
  KeyframeProblem(const SlamState<Scalar>& state, const CalibrationPrior& rig_prior,
                  const std::optional<ImuNoise>& imu_noise = std::nullopt)
      : records_(state.shared_records()),
        options_(state.options()),
        rig_(state.rig()),
        rig_sigmas_(rig_prior.sigmas()),
        start_covariance_(state.start_covariance()),
        anchor_(state.anchor()),
        imu_noise_(imu_noise),
        track_noise_(state.track_noise()),
        first_keyframe_(state.first_keyframe()),
        first_landmark_(state.first_landmark()) {}

  void linearize(const Factor<Scalar>& estimate, RowStore<Scalar>& rows) const override {
    const BlockTable<Scalar>& table = Access::table(estimate);
    const auto delta_of = [&table](Key key, int /*dimension*/ = 0) { return table.delta(table.slot_of(key)); };
    Rig rig = rig_;
    if (rig.is_state()) rig.set_delta(delta_of(rig.key()));

    Measurement<Scalar> z;
    add_priors(z, keyframe_keys(first_keyframe_), start_covariance_, rig, rig_sigmas_);
    const std::vector<double> zeros(static_cast<std::size_t>(rig.size()), 0.0);
    store_measurement(
        z, [&zeros](Key, int) { return zeros.data(); }, rows);

    z.clear();
    if (anchor_) add_anchor_rows(z, *anchor_, delta_of(pose_key(anchor_->keyframe)));
    std::vector<View> views(first_keyframe_);
    std::vector<ImuSample> samples;
    LoggedImu imu(*records_, sample_count_, rig, options_.gravity_m_s2);
    ImuNode previous;
    std::size_t next_gap = 0;
    for (std::size_t index = first_keyframe_; index < keyframe_count_; ++index) {
      const KeyframeRecord& keyframe = records_->keyframes[index];
      if (keyframe.is_forgotten) {
        views.emplace_back();
        continue;
      }
      const ImuNode node = node_of(index, delta_of);
      const ImuState& state = node.estimate;
      views.push_back(
          records_->view_of(index, state, node.p_world_fej, rig, options_.gravity_m_s2, sample_count_, samples));
      const bool follows_gap = next_gap < gap_count_ && records_->gaps[next_gap].last_keyframe == index;
      const Gap* const gap = follows_gap ? &records_->gaps[next_gap++] : nullptr;
      if (gap != nullptr) add_new_start_rows(z, *gap, node);
      if (gap != nullptr && !gap->is_bridged) {
        const Eigen::Map<const Eigen::Vector4d> placement(delta_of(gap->placement_key()));
        add_placement_rows(z, *gap, placement);
        add_gap_rows(z, *gap, node_of(gap->first_keyframe, delta_of), node, placement);
      } else if (keyframe.is_contradicted || (index > first_keyframe_ && records_->keyframes[index - 1].is_forgotten)) {
        add_keyframe_tether(z, node.keys);
      } else if (index > first_keyframe_) {
        imu.add_rows(z, index, previous, node, imu_noise_.value_or(keyframe.imu_noise), keyframe.position_slack_m);
      }
      previous = node;
      store_measurement(z, delta_of, rows);
      z.clear();
    }
    for (std::size_t index = 0; index < rest_count_; ++index) {
      const RestInterval& rest = records_->rests[index];
      if (is_void(rest.first_keyframe) || is_void(rest.last_keyframe)) continue;
      add_rest_rows(z, rest, views[rest.first_keyframe], views[rest.last_keyframe]);
    }
    add_observations(z, rig, views, delta_of, rows);
    add_landmark_tethers(z);
    store_measurement(z, delta_of, rows);
  }

  bool needs_another_pass(const Factor<Scalar>& before, const Factor<Scalar>& after, int pass) const override {
    constexpr int kMostPasses = 4;
    double largest_step_m = 0;
    for (std::size_t index = first_keyframe_; index < keyframe_count_; ++index) {
      if (is_void(index)) continue;
      const typename Factor<Scalar>::Vector step = after.delta(pose_key(index)) - before.delta(pose_key(index));
      largest_step_m = std::max<double>(largest_step_m, step.template head<3>().norm());
    }
    return pass < kMostPasses && largest_step_m > std::max(options_.relinearize_above_m, 0.01);
  }

 private:
  /// The last observations of a landmark by one track.
  struct Chain {
    std::optional<Nanoseconds> drift_start_ns;
    std::vector<TrackObservation> earlier;
    TrackFit fit = {};
  };

  /// A landmark from its first logged observation to its last.
  struct OpenLandmark {
    Chain chain;
    std::vector<ObservationSum> sums;  ///< By camera, since their differences are the disparity.
    int sum_size = 1;
    Nanoseconds sum_start_ns = 0;

    void flush(Measurement<Scalar>& z, Key point, const Rig& rig) {
      for (ObservationSum& sum : sums) sum.flush(z, point, rig);
    }
  };

  bool is_afresh() const { return imu_noise_.has_value(); }

  bool is_void(std::size_t keyframe) const {
    return records_->keyframes[keyframe].is_forgotten || records_->keyframes[keyframe].is_doubted;
  }

  template <typename DeltaOf>
  ImuNode node_of(std::size_t index, DeltaOf delta_of) const {
    const ImuNode node = keyframe_node(*records_, index, delta_of(pose_key(index)), delta_of(motion_key(index)));
    return is_afresh() ? ImuNode{node.keys, node.estimate, node.estimate} : node;
  }

  template <typename DeltaOf>
  void add_observations(Measurement<Scalar>& z, const Rig& rig, const std::vector<View>& views, DeltaOf delta_of,
                        RowStore<Scalar>& rows) const {
    std::vector<MeanCamera> means(views.size());
    for (std::size_t index = first_keyframe_ + 1; index < views.size(); ++index) {
      const MeanOffset& offset = records_->keyframes[index].mean_offset;
      if (offset.lag > 0) means[index] = MeanCamera(offset, views[index - 1], views[index]);
    }
    std::vector<int> remaining = count_observations();
    std::vector<std::unique_ptr<OpenLandmark>> open(landmark_count_);
    std::vector<TrackObservation> track;
    TrackRows track_rows;
    for (std::size_t index = 0; index < observation_count_; ++index) {
      store_measurement(z, delta_of, rows);  // At once, so that the rows are not in memory twice.
      z.clear();
      if (!records_->observations.holds(index)) {
        track.clear();
        continue;
      }
      const LoggedObservation& logged = records_->observations[index];
      TrackObservation observation{&views[logged.keyframe], logged.pixel.cast<double>(), 1, 0, logged.camera,
                                   logged.is_match};
      if (logged.is_mean) means[logged.keyframe].take_mean(logged.pixel.cast<double>(), observation);
      const TrackNoise& noise = is_afresh() ? track_noise_ : records_->keyframes[logged.keyframe].track_noise;
      if (logged.is_of_landmark()) {
        if (!is_usable(logged)) continue;
        const Key key = landmark_key(logged.landmark);
        Point point = records_->landmarks[logged.landmark].corrected_by(delta_of(key));
        if (is_afresh()) point.fej = point.estimate;
        std::unique_ptr<OpenLandmark>& landmark = open[logged.landmark];
        if (!landmark) {
          landmark = std::make_unique<OpenLandmark>();
          landmark->sums.resize(rig.cameras().size());
          landmark->sum_size = is_afresh() ? 1 : std::clamp(remaining[logged.landmark] / kFewestSums, 1, kLargestSum);
        }
        if (logged.of == LoggedObservation::Of::kRevisit) {
          landmark->chain = {DriftStart::of_revisit(logged.keyframe, observation.view->time_ns).time_ns, {}};
        }
        if (landmark->sums[logged.camera].count() == landmark->sum_size ||
            observation.view->time_ns > landmark->sum_start_ns + to_nanoseconds(kLongestSumS)) {
          landmark->flush(z, key, rig);
          landmark->sum_start_ns = observation.view->time_ns;
        }
        add_landmark_observation(rig, point, observation, noise, *landmark);
        if (--remaining[logged.landmark] == 0) std::exchange(landmark, nullptr)->flush(z, key, rig);
        continue;
      }
      if (logged.of == LoggedObservation::Of::kNewTrack) track.clear();
      const bool follows_on = std::any_of(track.rbegin(), track.rend(), [&logged](const TrackObservation& earlier) {
        return index_of(earlier.view->key) + 1 == logged.keyframe;
      });
      if (is_usable(logged) && (follows_on || !logged.is_mean)) track.push_back(observation);
      if (goes_on(index + 1) || track.size() < 3) continue;
      const std::optional<Triangulation> point = triangulate(rig, track);
      if (point && point->has_depth(noise) && track_rows.linearize(rig, track, point->p_world, noise)) {
        track_rows.weigh(noise.weight({track_rows.cost(), static_cast<double>(track_rows.constraint_count())}));
        track_rows.add_constraints(z, rig);
      }
    }
  }

  /// Whether the rig moved around this keyframe, although the image stood still.
  bool rides_at(std::size_t keyframe) const {
    std::size_t first = 0;  // Of the intervals that end at or after it.
    for (std::size_t last = rest_count_; first < last;) {
      const std::size_t middle = (first + last) / 2;
      if (records_->rests[middle].last_keyframe < keyframe) {
        first = middle + 1;
      } else {
        last = middle;
      }
    }
    return first < rest_count_ && !records_->rests[first].with_step && records_->rests[first].first_keyframe < keyframe;
  }

  bool is_usable(const LoggedObservation& logged) const {
    if (logged.of == LoggedObservation::Of::kAtRest && rides_at(logged.keyframe)) return false;
    return !is_void(logged.keyframe) && !(logged.is_mean && is_void(logged.keyframe - 1));
  }

  /// By landmark.
  std::vector<int> count_observations() const {
    std::vector<int> counts(landmark_count_, 0);
    for (std::size_t index = 0; index < observation_count_; ++index) {
      if (!records_->observations.holds(index)) continue;
      const LoggedObservation& logged = records_->observations[index];
      if (logged.is_of_landmark() && is_usable(logged)) ++counts[logged.landmark];
    }
    return counts;
  }

  bool goes_on(std::size_t index) const {
    return index < observation_count_ && records_->observations.holds(index) &&
           records_->observations[index].of == LoggedObservation::Of::kSameTrack;
  }

  static void add_landmark_observation(const Rig& rig, const Point& point, const TrackObservation& observation,
                                       const TrackNoise& noise, OpenLandmark& landmark) {
    Chain& chain = landmark.chain;
    if (!chain.drift_start_ns) chain.drift_start_ns = observation.view->time_ns;
    const bool goes_back = !chain.earlier.empty() && chain.earlier.back().view->time_ns >= observation.view->time_ns;
    const bool is_further_camera = goes_back && chain.earlier.back().view->key == observation.view->key &&
                                   chain.earlier.back().camera < observation.camera;
    if (goes_back && !is_further_camera) chain.earlier.clear();
    LandmarkRows rows;
    if (!rows.linearize(rig, observation, chain.earlier, point, noise, *chain.drift_start_ns)) return;
    // Huber's weight: all of these passed a gate, but at estimates that have since moved.
    const double cost = rows.rows().residual.squaredNorm();
    chain.fit.add(std::min(cost, noise.gate(2)), 2);
    rows.weigh(std::pow(std::min(1.0, noise.gate(2) / cost), 0.25) * noise.weight(chain.fit));
    landmark.sums[observation.camera].add(rows);
    if (observation.lag > 0 || is_further_camera) return;
    if (chain.earlier.size() == LandmarkRows::kMostEarlier) chain.earlier.erase(chain.earlier.begin());
    chain.earlier.push_back(observation);
  }

  /// A landmark that has come to lie behind its cameras has no rows. A weak tie to its estimate keeps it determined.
  void add_landmark_tethers(Measurement<Scalar>& z) const {
    for (std::size_t index = first_landmark_; index < landmark_count_; ++index) {
      z.add_rows(Eigen::Vector3d::Zero()).add(landmark_key(index), Eigen::Matrix3d::Identity() / kTetherSigmaM);
    }
  }

  /// Likewise for a keyframe that the IMU no longer ties to the one before.
  static void add_keyframe_tether(Measurement<Scalar>& z, const ImuKeys& keys) {
    Preintegration::Vector weights = Preintegration::Vector::Ones();
    weights.head<3>().setConstant(1 / kTetherSigmaM);
    z.add_rows(Preintegration::Vector::Zero());
    add_state_jacobian(z, keys, weights.asDiagonal());
  }

  static constexpr double kTetherSigmaM = 1e3;
  static constexpr int kFewestSums = 3;  ///< Of a landmark, so that they still tell its depth.
  static constexpr int kLargestSum = 5;
  static constexpr double kLongestSumS = 1.1;

  std::shared_ptr<const MapRecords> records_;
  SlamOptions options_;
  Rig rig_;
  RigVector rig_sigmas_;
  StateCovariance start_covariance_;
  std::optional<FrameAnchor> anchor_;
  std::optional<ImuNoise> imu_noise_;
  TrackNoise track_noise_;
  std::size_t first_keyframe_;
  std::size_t first_landmark_;
  std::size_t keyframe_count_ = records_->keyframes.size();
  std::size_t sample_count_ = records_->imu.size();
  std::size_t observation_count_ = records_->observations.size();
  std::size_t gap_count_ = records_->gaps.size();
  std::size_t rest_count_ = records_->rests.size();
  std::size_t landmark_count_ = records_->landmarks.size();
};

}  // namespace rise::detail
