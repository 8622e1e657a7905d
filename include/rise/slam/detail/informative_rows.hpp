#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "rise/detail/deferred.hpp"
#include "rise/detail/quantile.hpp"
#include "rise/factor/detail/operations/front.hpp"
#include "rise/factor/row_store.hpp"
#include "rise/slam/detail/error_samples.hpp"

namespace rise::detail {

/// Replaces dropped rows D by the few combinations `U^T D` that tell the map the most.
///
/// What rows tell is their predicted variance `D P D^T` over their noise, and the map's samples X make `G = D X` a
/// sketch of it. U is an orthonormal basis of G's largest columns (a randomized range finder). It does not depend on
/// the residuals, so the rows that are kept have unit noise again, and leaving out the others is consistent.
template <typename Scalar>
class InformativeRows {
 public:
  /// The table's corrections are solved.
  InformativeRows(const BlockTable<Scalar>& table, const MapSamples<Scalar>& samples, double negligible)
      : table_(table), samples_(samples), negligible_(negligible) {}

  /// Lists in `kept` groups of `dropped`, and new ones that it adds to `combined`. The batches that tell the most stay
  /// as they are, if their rows tell more than `negligible` each. Returns how many rows are kept.
  int select(const RowStore<Scalar>& dropped, RowStore<Scalar>& combined, std::vector<RowGroup<Scalar>>& kept) {
    std::vector<Batch> batches;
    for (const RowGroup<Scalar>* first = dropped.begin(); first != dropped.end();) {
      const RowGroup<Scalar>* end = first;
      int rows = 0;
      for (; end != dropped.end() && rows < kRowsPerBatch; ++end) rows += end->rows;
      const Span<RowGroup<Scalar>> groups(first, static_cast<std::size_t>(end - first));
      sketch(groups);
      batches.push_back({groups, rows, typical_information()});
      first = end;
    }
    std::stable_sort(batches.begin(), batches.end(),
                     [](const Batch& a, const Batch& b) { return a.information > b.information; });
    int all_rows = 0;
    int kept_rows = 0;
    for (const Batch& batch : batches) {
      if (batch.information > negligible_ && all_rows < kMostWholeRows) {
        kept.insert(kept.end(), batch.groups.begin(), batch.groups.end());
        kept_rows += batch.rows;
      } else {
        sketch(batch.groups);
        const int count = orthonormalize();
        if (count > 0) combine(batch.groups, count, combined);
        kept_rows += count;
      }
      all_rows += batch.rows;
    }
    kept.insert(kept.end(), combined.begin(), combined.end());
    return kept_rows;
  }

 private:
  using Line = SampleLine<Scalar>;

  /// A few updates. Longer batches lose more, and tie more states together.
  static constexpr int kRowsPerBatch = 400;

  /// This bounds the cost of a run. Otherwise a costly run, by its long pause, would make the next one costlier still.
  static constexpr int kMostWholeRows = 4000;

  struct Batch {
    Span<RowGroup<Scalar>> groups;
    int rows;
    double information;
  };

  /// Finds G, the residuals and the batch's columns.
  void sketch(Span<RowGroup<Scalar>> batch) {
    columns_.reset(table_.slot_count());
    sketch_.clear();
    residuals_.clear();
    for (const RowGroup<Scalar>& group : batch) {
      lines_.clear();
      deltas_.clear();
      for (const BlockColumn& column : group.columns) {
        const Slot slot = table_.slot_of(column.key);
        columns_.add(table_, slot);
        for (int axis = 0; axis < column.dimension; ++axis) {
          lines_.push_back(samples_.of(slot) + axis);
          deltas_.push_back(table_.last_delta(slot)[axis]);
        }
      }
      sketch_.resize(sketch_.size() + static_cast<std::size_t>(group.rows), Line::Zero());
      subtract_product<Scalar>(group.values, group.rows, group.width, lines_, sketch_.data() + residuals_.size());
      for (int row = 0; row < group.rows; ++row) {
        residuals_.push_back(group.rhs[row] - dot(group.row(row), deltas_.data(), group.width));
      }
    }
    columns_.arrange(table_, 0);
  }

  /// Of the median row, since a few tell of the place as a whole, which the combinations cover.
  double typical_information() const {
    std::vector<double> variances;
    for (const Line& line : sketch_) variances.push_back(line.square().sum());
    return quantile_in_place(variances, 0.5);
  }

  /// Gram-Schmidt with pivoting, in double. Returns the columns of U, which it leaves in `sketch_`.
  int orthonormalize() {
    using Wide = Deferred<SampleLine<double>, Scalar>;
    constexpr double kSmallestShare = 1e-12;  // Of the trace: below it a column is rounding.
    std::vector<Wide> left(sketch_.size());
    Wide norms = Wide::Zero();
    for (std::size_t row = 0; row < left.size(); ++row) {
      left[row] = sketch_[row].template cast<double>();
      norms += left[row].square();
      sketch_[row].setZero();
    }
    const double enough = std::max(negligible_ * static_cast<double>(left.size()), kSmallestShare * norms.sum());
    int count = 0;
    for (; count < kSampleCount && norms.sum() > enough; ++count) {
      const auto pivot = std::max_element(norms.begin(), norms.end()) - norms.begin();
      const double scale = 1 / std::sqrt(norms[pivot]);
      Wide along = Wide::Zero();
      for (const Wide& line : left) along += scale * line[pivot] * line;
      norms.setZero();
      for (std::size_t row = 0; row < left.size(); ++row) {
        const double u = scale * left[row][pivot];
        sketch_[row][count] = static_cast<Scalar>(u);
        left[row] -= u * along;
        norms += left[row].square();
      }
    }
    return count;
  }

  void combine(Span<RowGroup<Scalar>> batch, int count, RowStore<Scalar>& kept) {
    const int width = columns_.width();
    combined_.assign(static_cast<std::size_t>(width), Line::Zero());
    const Line* u = sketch_.data();
    for (const RowGroup<Scalar>& group : batch) {
      const Scalar* values = group.values;
      for (const BlockColumn& column : group.columns) {
        Line* target = combined_.data() + columns_.offset(table_.slot_of(column.key));
        for (int axis = 0; axis < column.dimension; ++axis, ++values) {
          Line sum = target[axis];
          for (std::ptrdiff_t row = 0; row < group.rows; ++row) sum += values[row * group.width] * u[row];
          target[axis] = sum;
        }
      }
      u += group.rows;
    }

    const typename RowStore<Scalar>::Blank blank = kept.add(columns_.slots().size(), count, width);
    std::transform(columns_.slots().begin(), columns_.slots().end(), blank.columns, [this](Slot slot) {
      return BlockColumn{table_.key(slot), table_.dimension(slot)};
    });
    for (int row = 0; row < count; ++row) {
      Scalar* values = blank.values + static_cast<std::ptrdiff_t>(row) * width;
      for (int column = 0; column < width; ++column) values[column] = combined_[column][row];
      blank.rhs[row] = columns_.reference_product(values, 0);
      for (std::size_t old = 0; old < residuals_.size(); ++old) blank.rhs[row] += sketch_[old][row] * residuals_[old];
    }
  }

  const BlockTable<Scalar>& table_;
  const MapSamples<Scalar>& samples_;
  double negligible_;
  FrontColumns columns_;
  std::vector<const Line*> lines_;
  std::vector<double> deltas_;
  std::vector<double> residuals_;
  std::vector<Line> sketch_;
  std::vector<Line> combined_;  ///< `D^T U`
};

}  // namespace rise::detail
