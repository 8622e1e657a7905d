#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <utility>
#include <vector>

#include "rise/slam/two_mode_scheme.hpp"

namespace rise::detail {

/// What the visual-inertial system and the smoother need of a TwoModeScheme beyond its public members.
struct SchemeAccess {
  template <typename Scalar>
  static const BlockTable<Scalar>& window(const TwoModeScheme<Scalar>& scheme) {
    return scheme.window_.table();
  }

  /// In the first exploration the window's rows are its states' whole marginal, so they can be reviewed like a map.
  template <typename Scalar>
  static void review_window(TwoModeScheme<Scalar>& scheme, MapReview<Scalar>& review) {
    scheme.window_.review(review);
  }

  /// Makes a new scheme an exploration that has come to `factor`, whose last `window_size` states are the window.
  template <typename Scalar>
  static void adopt(TwoModeScheme<Scalar>& scheme, const Factor<Scalar>& factor, std::size_t window_size) {
    scheme.window_.adopt(Access::table(factor), window_size);
  }

  /// begin_relocalization() for an owner with a backend of its own. The window stays only if that costs little.
  template <typename Scalar>
  static void begin_relocalization_alone(TwoModeScheme<Scalar>& scheme) {
    std::vector<Key> recent = scheme.window();
    std::reverse(recent.begin(), recent.end());
    if (!scheme.window_.can_marginalize(recent)) recent.clear();
    scheme.begin_relocalization(recent);
    scheme.split_is_waiting_ = false;
  }

  /// live_covariance() of any functions of the states, with no allocation.
  template <typename Scalar>
  static void solve_live(const TwoModeScheme<Scalar>& scheme, CovarianceSolve& solve) {
    scheme.past_.feed_live(solve, scheme.window_.table());
  }

  /// For a new scheme in a map: its samples, which it would otherwise make when first asked, and more of its rows.
  template <typename Scalar>
  static void complete_map(TwoModeScheme<Scalar>& scheme, std::shared_ptr<const MapSamples<Scalar>> samples,
                           std::shared_ptr<const MapAnnex<Scalar>> annex) {
    scheme.past_.complete_map(std::move(samples), std::move(annex));
  }

  /// The scheme's correction(), also of a state in the annex.
  template <typename Scalar>
  static Eigen::VectorXd correction(const TwoModeScheme<Scalar>& scheme, Key key) {
    const MapAnnex<Scalar>* annex = scheme.past_.annex();
    return annex != nullptr && !scheme.contains(key) ? annex->correction(key) : scheme.correction(key);
  }

  template <typename Scalar>
  static const Section<Scalar>& open_section(const TwoModeScheme<Scalar>& scheme) {
    return scheme.past_.open();
  }

  /// The retired state whose share of the live covariance the next run makes exact.
  template <typename Scalar>
  static void set_reference(TwoModeScheme<Scalar>& scheme, Key key) {
    scheme.reference_ = key;
  }

  /// Promises that no measurement will touch two states again. The backend marginalizes both if that becomes free.
  template <typename Scalar>
  static void let_go(TwoModeScheme<Scalar>& scheme, Key first, Key second) {
    scheme.expendable_.add(first, second);
  }

  /// Whether the backend gets the rows that RISE drops from now on, if its policy asks for them.
  template <typename Scalar>
  static void keep_dropped_rows(TwoModeScheme<Scalar>& scheme, bool keep) {
    scheme.keeps_dropped_ = keep;
  }

  template <typename Scalar>
  static bool is_within_budget(const TwoModeScheme<Scalar>& scheme, Nanoseconds now_ns) {
    return !scheme.backend_busy() && now_ns >= scheme.next_run_ns_;
  }

  /// Of the rows that RISE dropped, the share that the last run took in. The backend is idle.
  template <typename Scalar>
  static double kept_share(TwoModeScheme<Scalar>& scheme) {
    return scheme.past_.running().kept_share;
  }

  /// Those that feedback has removed since the list was last cleared.
  template <typename Scalar>
  static std::vector<ForgottenState>& forgotten(TwoModeScheme<Scalar>& scheme) {
    return scheme.expendable_.forgotten();
  }

  /// `review` outlives the scheme, and belongs to the backend while that is busy.
  template <typename Scalar>
  static void review_each_map(TwoModeScheme<Scalar>& scheme, MapReview<Scalar>& review) {
    scheme.review_ = &review;
  }
};

}  // namespace rise::detail
