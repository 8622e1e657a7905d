#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>
#include <optional>
#include <vector>

#include "rise/factor/detail/storage/row_transfer.hpp"
#include "rise/vi/detail/models/track_model.hpp"
#include "rise/vi/detail/update/slam_state.hpp"

namespace rise::detail {

/// The bundle adjustment over all keyframes so far, by which the backend relinearizes after a large correction.
/// It has all IMU samples, and the pixels of the keyframes; those of the frames between them are not kept.
template <typename Scalar>
class KeyframeProblem final : public NonlinearProblem<Scalar> {
 public:
  /// O(1): it shares the records, and reads only those that exist now.
  KeyframeProblem(const SlamState<Scalar>& state, const StateCovariance& start_covariance)
      : records_(state.records),
        options_(state.options),
        rig_(state.rig),
        start_covariance_(start_covariance),
        track_noise_(state.track_noise.noise()),
        keyframe_count_(state.records->keyframes.size()),
        sighting_count_(state.records->sightings.size()),
        rest_count_(state.records->rests.size()) {}

  void linearize(const Factor<Scalar>& estimate, RowStore<Scalar>& rows) const override {
    const BlockTable<Scalar>& table = Access::table(estimate);
    const auto delta_of = [&table](Key key, int /*dimension*/ = 0) { return table.delta(table.slot_of(key)); };
    Rig rig = rig_;
    if (rig.size() > 0) rig.set_delta(delta_of(rig.key()));

    Measurement<Scalar> z;
    add_priors(z, keyframe_keys(0), start_covariance_, rig, options_);
    const std::vector<double> zeros(kMotionSize, 0.0);
    store_measurement(
        z, [&zeros](Key, int) { return zeros.data(); }, rows);

    z.clear();
    std::vector<View> views;
    std::vector<ImuSample> samples;
    ImuNode previous;
    for (std::size_t index = 0; index < keyframe_count_; ++index) {
      const KeyframeRecord& keyframe = records_->keyframes[index];
      const ImuNode node{keyframe_keys(index), keyframe.origin,
                         corrected(keyframe.origin, delta_of(pose_key(index)), delta_of(motion_key(index)))};
      views.emplace_back(node.keys.pose, node.estimate, node.origin.p_world_imu, keyframe.gyro_rad_s, rig);
      if (index > 0) {
        samples_until(index, samples);
        add_imu_rows(
            z,
            Preintegration(previous.estimate, node.origin.time_ns, samples, keyframe.imu_noise, options_.gravity_m_s2),
            previous, node);
      }
      previous = node;
    }
    for (std::size_t index = 0; index < rest_count_; ++index) {
      const RestInterval& rest = records_->rests[index];
      add_rest_rows(z, rest, views[rest.first_keyframe], views[rest.last_keyframe], rig);
    }
    add_sightings(z, rig, views, delta_of);
    store_measurement(z, delta_of, rows);
  }

  bool needs_another_pass(const Factor<Scalar>& before, const Factor<Scalar>& after, int pass) const override {
    constexpr int kMostPasses = 4;
    double largest_step_m = 0;
    for (std::size_t index = 0; index < keyframe_count_; ++index) {
      const typename Factor<Scalar>::Vector step = after.delta(pose_key(index)) - before.delta(pose_key(index));
      largest_step_m = std::max<double>(largest_step_m, step.template head<3>().norm());
    }
    return pass < kMostPasses && largest_step_m > std::max(options_.relinearize_above_m, 0.01);
  }

 private:
  /// The logged samples that cover the time from the keyframe before.
  void samples_until(std::size_t keyframe, std::vector<ImuSample>& samples) const {
    const KeyframeRecord& previous = records_->keyframes[keyframe - 1];
    std::size_t first = previous.imu_end > 0 ? previous.imu_end - 1 : 0;
    while (first > 0 && records_->imu[first].time_ns > previous.origin.time_ns) --first;
    samples.clear();
    for (; first < records_->keyframes[keyframe].imu_end; ++first) samples.push_back(records_->imu[first]);
  }

  template <typename DeltaOf>
  void add_sightings(Measurement<Scalar>& z, const Rig& rig, const std::vector<View>& views, DeltaOf delta_of) const {
    std::vector<TrackSighting> track;
    TrackRows track_rows;
    for (std::size_t index = 0; index < sighting_count_; ++index) {
      const LoggedSighting& sighting = records_->sightings[index];
      const View& view = views[sighting.keyframe];
      if (sighting.of == LoggedSighting::Of::kLandmark) {
        const Key key = landmark_key(sighting.landmark);
        const Eigen::Vector3d& origin = records_->landmarks[sighting.landmark].origin;
        std::optional<SightingRows> rows =
            linearize_sighting(rig, view, {origin + vector_at(delta_of(key)), origin}, sighting.pixel.cast<double>());
        if (!rows) continue;
        // Huber's weight: all of these passed a gate, but at estimates that have since moved.
        rows->weigh(std::sqrt(std::min(1.0, std::sqrt(chi_square_gate(2)) / rows->residual.norm())) *
                    Eigen::Matrix2d::Identity());
        rows->add_to(z, view.key, key, rig);
        continue;
      }
      if (sighting.of == LoggedSighting::Of::kNewTrack) track.clear();
      track.push_back({&view, sighting.pixel.cast<double>()});
      if (index + 1 < sighting_count_ && records_->sightings[index + 1].of == LoggedSighting::Of::kSameTrack) continue;
      const std::optional<Triangulation> point = triangulate(rig, track);
      if (point && track_rows.linearize(rig, track, point->p_world, track_noise_)) {
        track_rows.add_constraints(z, rig, track);
      }
    }
    add_landmark_tethers(z);
  }

  /// A landmark that has come to lie behind its cameras has no rows. A weak tie to its estimate keeps it determined.
  void add_landmark_tethers(Measurement<Scalar>& z) const {
    constexpr double kTetherSigmaM = 1e3;
    for (std::size_t index = 0; index < landmark_count_; ++index) {
      z.add_rows(Eigen::Vector3d::Zero()).add(landmark_key(index), Eigen::Matrix3d::Identity() / kTetherSigmaM);
    }
  }

  std::shared_ptr<const MapRecords> records_;
  SlamOptions options_;
  Rig rig_;
  StateCovariance start_covariance_;
  TrackNoise track_noise_;
  std::size_t keyframe_count_;
  std::size_t sighting_count_;
  std::size_t rest_count_;
  std::size_t landmark_count_ = records_->landmarks.size();
};

}  // namespace rise::detail
