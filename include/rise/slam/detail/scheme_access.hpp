#pragma once

#include <algorithm>
#include <cstddef>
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
    review.review(scheme.window_.mutable_table());
    scheme.past_.touch_window();
  }

  /// Makes a new scheme an exploration that has come to `factor`, whose last `window_size` states are the window.
  template <typename Scalar>
  static void adopt(TwoModeScheme<Scalar>& scheme, const Factor<Scalar>& factor, std::size_t window_size) {
    scheme.window_.adopt(Access::table(factor), window_size, scheme.past_.open(), scheme.past_.open_version());
  }

  /// begin_relocalization() for an owner with a backend of its own. The window stays only if that costs little.
  template <typename Scalar>
  static void begin_relocalization_alone(TwoModeScheme<Scalar>& scheme) {
    std::vector<Key> recent = scheme.window();
    std::reverse(recent.begin(), recent.end());
    if (!scheme.window_.can_marginalize(recent, scheme.past_.open())) recent.clear();
    scheme.begin_relocalization(recent);
    scheme.split_is_waiting_ = false;
  }

  /// `review` outlives the scheme, and belongs to the backend while that is busy.
  template <typename Scalar>
  static void review_each_map(TwoModeScheme<Scalar>& scheme, MapReview<Scalar>& review) {
    scheme.review_ = &review;
  }
};

}  // namespace rise::detail
