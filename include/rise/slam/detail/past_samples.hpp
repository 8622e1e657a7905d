#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "rise/factor/detail/storage/growth.hpp"
#include "rise/slam/detail/error_samples.hpp"
#include "rise/slam/detail/section.hpp"

namespace rise::detail {

/// The error samples of the states below the window. The backend makes those of the map. Those of the sections are made
/// here when they are first asked for, and last until the next feedback.
template <typename Scalar>
class PastSamples {
 public:
  using Line = SampleLine<Scalar>;

  /// Null if no one has needed them yet.
  const std::shared_ptr<const MapSamples<Scalar>>& of_map() const { return of_map_; }

  /// Returns those of the old map.
  std::shared_ptr<const MapSamples<Scalar>> begin_map(std::shared_ptr<const MapSamples<Scalar>> samples) noexcept {
    offsets_.clear();
    lines_.clear();
    ++map_count_;
    return std::exchange(of_map_, std::move(samples));
  }

  /// Valid until the next call. `find(key)` gives the SectionRow of a state that is not in `map`.
  template <typename Find>
  const Line* of(Key key, const BlockTable<Scalar>& map, Find find) {
    if (!of_map_) of_map_ = std::make_shared<const MapSamples<Scalar>>(map, std::nullopt, 0);
    if (const Line* lines = known(key, map)) return lines;
    pending_.assign(1, find(key));
    while (!pending_.empty()) {
      if (try_to_sample(pending_.back(), map, find)) pending_.pop_back();
    }
    return known(key, map);
  }

 private:
  const Line* known(Key key, const BlockTable<Scalar>& map) const {
    if (const Slot slot = map.find(key); slot != kNoSlot) return of_map_->of(slot);
    const int offset = offsets_.find(key);
    return offset == KeyMap::kAbsent ? nullptr : lines_.data() + offset;
  }

  /// Samples a row if the states that it depends on are sampled. Otherwise stacks those.
  template <typename Find>
  bool try_to_sample(SectionRow<Scalar> place, const BlockTable<Scalar>& map, Find find) {
    const RowGroup<Scalar>& row = place.row();
    const Key key = row.columns.front().key;
    if (offsets_.contains(key)) return true;
    const std::size_t offset = lines_.size();
    reserve_for(lines_, offset + static_cast<std::size_t>(row.rows));
    const std::size_t stacked = pending_.size();
    others_.clear();
    for (std::size_t index = 1; index < row.columns.size(); ++index) {
      const Line* line = known(row.columns[index].key, map);
      if (line == nullptr) pending_.push_back(find(row.columns[index].key));
      for (int axis = 0; line != nullptr && axis < row.columns[index].dimension; ++axis) others_.push_back(line + axis);
    }
    if (pending_.size() > stacked) return false;
    offsets_.set(key, static_cast<int>(offset));
    lines_.resize(offset + static_cast<std::size_t>(row.rows));
    Line* own = lines_.data() + offset;
    // The backend's runs take their seeds from the two ends of the range.
    constexpr std::uint64_t kFirstSeed = std::uint64_t{1} << 62U;
    SampleNoise(kFirstSeed + map_count_).draw(key, row.rows, place.section->noise_turn(place.index), own);
    back_substitute_samples<Scalar>(row.values, row.rows, row.width, others_, own);
    return true;
  }

  std::shared_ptr<const MapSamples<Scalar>> of_map_;
  std::uint64_t map_count_ = 0;
  KeyMap offsets_;  ///< In lines_.
  std::vector<Line> lines_;
  std::vector<const Line*> others_;
  std::vector<SectionRow<Scalar>> pending_;
};

}  // namespace rise::detail
