#pragma once

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <cstddef>
#include <limits>
#include <memory>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "rise/factor/detail/operations/covariance.hpp"
#include "rise/factor/detail/operations/elimination.hpp"
#include "rise/factor/detail/operations/refactoring.hpp"
#include "rise/factor/detail/operations/reordering.hpp"
#include "rise/factor/detail/operations/rounding_probes.hpp"
#include "rise/factor/detail/operations/stacked_rows.hpp"
#include "rise/factor/detail/storage/block_table.hpp"
#include "rise/factor/detail/storage/entries.hpp"
#include "rise/factor/detail/storage/row_transfer.hpp"
#include "rise/factor/measurement.hpp"
#include "rise/factor/partition.hpp"
#include "rise/factor/rounding_check.hpp"
#include "rise/factor/row_store.hpp"
#include "rise/factor/update_summary.hpp"

namespace rise {
namespace detail {

/// Lets the library's other layers reach inside a factor or an estimator.
struct Access {
  template <typename Owner>
  static auto& table(Owner& factor) {
    return factor.table_;
  }
  template <typename Owner>
  static auto& factor(Owner& estimator) {
    return estimator.factor_;
  }
  template <typename Policy, typename Call>
  static UpdateSummary update(Policy& policy, const Call& call) {
    return policy.update(call);
  }
};

}  // namespace detail

/// A Gaussian over state blocks as the cost `|R (x - x_hat)|^2`, with R block-sparse and upper triangular: the prior
/// term of the paper's equation 1. "Factor" means this square-root information matrix, not a factor graph's factor.
///
/// The factor does not hold the states, only their corrections: add delta() to your own nominal values. Back
/// substitution is lazy, so even const calls may write, and one factor belongs to one thread. A copy shares the rows
/// that neither side has changed. A call that throws leaves the factor as it was.
template <typename Scalar>
class Factor {
  static_assert(std::is_same_v<Scalar, float> || std::is_same_v<Scalar, double>, "the scalar is float or double");

 public:
  using Vector = Eigen::Matrix<Scalar, Eigen::Dynamic, 1>;
  using Matrix = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic>;

  Factor() = default;
  ~Factor() = default;
  Factor(const Factor& other) : table_(other.table_) {}
  Factor(Factor&& other) noexcept { swap(other); }
  Factor& operator=(Factor other) noexcept {
    swap(other);
    return *this;
  }

  /// Adds an unconstrained state at the bottom of R, in O(1).
  void append(Key key, int dimension) { table_.insert(key, dimension, Table::Place::kBottom); }

  /// Adds an unconstrained state at the top of R, in O(1).
  void prepend(Key key, int dimension) { table_.insert(key, dimension, Table::Place::kTop); }

  /// Eliminates a measurement into the rows of x1 and leaves those of x2 alone: RISE (paper, equations 7 to 11), and
  /// with x1 = x the optimal update (equations 2 to 4). The rows left on x2 are added to `dropped`, if it is given.
  /// @throws UnconstrainedError if the measurement touches a new state and does not determine it.
  UpdateSummary eliminate(const Measurement<Scalar>& z, const Partition& partition = Partition::all(),
                          RowStore<Scalar>* dropped = nullptr) {
    return workspace().elimination.run(table_, z, table_.last_rank(partition), dropped);
  }

  /// The optimal update by sparse QR, for large measurements and loop closures. The blocks that the rows reach move
  /// to the bottom in a fill-reducing order, and those in `last` to the very end, in the order that they have. All
  /// other rows stay as they are.
  /// @throws UnconstrainedError if the rows touch a new state and do not determine it.
  UpdateSummary refactor(const RowStore<Scalar>& rows, Span<Key> last = {}) {
    for (const RowGroup<Scalar>& group : rows) {
      if (group.rows != 0) detail::require_well_formed(group);
    }
    return detail::refactor_with_rows<Scalar>(table_, detail::groups_of(rows), last);
  }

  /// @copydoc refactor(const RowStore<Scalar>&, Span<Key>)
  UpdateSummary refactor(const Measurement<Scalar>& z, Span<Key> last = {}) {
    RowStore<Scalar> rows;
    detail::store_measurement(
        z, [this](Key key, int columns) { return table_.delta(detail::checked_slot(table_, key, columns)); }, rows);
    return refactor(rows, last);
  }

  /// Puts these states first, in this order. The others keep their order, and the distribution stays the same.
  UpdateSummary reorder(Span<Key> first) { return reordering().run(table_, first, Reordering::Then::kKeep); }

  /// Removes states and keeps the exact distribution of the others. It is free for states at the top.
  UpdateSummary marginalize(Span<Key> keys) { return reordering().run(table_, keys, Reordering::Then::kRemove); }

  /// The sum of all corrections since the state was added.
  Vector delta(Key key) const {
    const detail::Slot slot = table_.slot_of(key);
    return Eigen::Map<const Eigen::VectorXd>(table_.delta(slot), table_.dimension(slot)).template cast<Scalar>();
  }

  /// The joint marginal covariance, in the order asked for. It costs a solve from the highest of the states down.
  Matrix covariance(Span<Key> keys) const {
    std::vector<BlockColumn> states;
    detail::Slot first = detail::kNoSlot;
    for (const Key key : keys) {
      const detail::Slot slot = table_.slot_of(key);
      states.push_back({key, table_.dimension(slot)});
      if (first == detail::kNoSlot || table_.rank(slot) < table_.rank(first)) first = slot;
    }
    detail::CovarianceSolve solve;
    solve.reset(states);
    solve.feed(table_, first);
    return solve.covariance().template cast<Scalar>();
  }

  /// `r^T (H P H^T + I)^-1 r`, which for a good measurement is chi-square with `z.rows()` degrees of freedom.
  /// It costs as much as the covariance of the measured states.
  double squared_mahalanobis(const Measurement<Scalar>& z) const {
    detail::ColumnLayout layout;
    layout.add_all(z);
    for (const BlockColumn& column : layout.columns()) detail::checked_slot(table_, column.key, column.dimension);
    if (z.rows() == 0) return 0;
    detail::CovarianceSolve solve;
    return detail::squared_mahalanobis(table_, detail::unstack_rows<Scalar>(detail::stack_rows(z, layout), layout), 0,
                                       solve);
  }

  /// Estimates how much of the factor's information is rounding, by one pass over R. Ask it before you trust a
  /// covariance in float.
  RoundingCheck check_rounding() const { return detail::RoundingProbes().check(table_); }

  /// Whether the factor has this state.
  bool contains(Key key) const { return table_.find(key) != detail::kNoSlot; }

  /// The size of a state.
  int dimension(Key key) const { return table_.dimension(table_.slot_of(key)); }

  /// The side of R.
  std::size_t dimension() const { return table_.scalar_count(); }

  /// The number of states.
  std::size_t block_count() const { return table_.block_count(); }

  /// Stored entries on and above the diagonal. A block that is not all zero counts whole.
  std::size_t nonzeros() const { return table_.nonzeros(); }

  /// Memory held for the rows and their bookkeeping, without the updates' working memory.
  std::size_t bytes() const { return table_.bytes(); }

  /// The states from the top of R down.
  std::vector<Key> keys() const {
    std::vector<Key> result;
    result.reserve(block_count());
    for (detail::Slot slot = table_.top(); slot != detail::kNoSlot; slot = table_.below(slot)) {
      result.push_back(table_.key(slot));
    }
    return result;
  }

  /// R, with rows and columns in the order of keys().
  Eigen::SparseMatrix<Scalar> matrix() const {
    if (nonzeros() > static_cast<std::size_t>(std::numeric_limits<int>::max())) {
      throw Error("R has " + std::to_string(nonzeros()) + " nonzeros, more than an Eigen::SparseMatrix can index");
    }
    const auto size = static_cast<Eigen::Index>(dimension());
    std::vector<int> counts(static_cast<std::size_t>(size), 0);
    detail::for_each_entry(table_, [&counts](int, int column, Scalar) { ++counts[static_cast<std::size_t>(column)]; });
    Eigen::SparseMatrix<Scalar> result(size, size);
    result.resizeNonZeros(static_cast<Eigen::Index>(nonzeros()));
    int* starts = result.outerIndexPtr();
    for (std::size_t column = 0; column < counts.size(); ++column) {
      starts[column + 1] = starts[column] + std::exchange(counts[column], starts[column]);
    }
    detail::for_each_entry(table_, [&](int row, int column, Scalar value) {
      const int entry = counts[static_cast<std::size_t>(column)]++;
      result.innerIndexPtr()[entry] = row;
      result.valuePtr()[entry] = value;
    });
    return result;
  }

 private:
  friend struct detail::Access;
  using Table = detail::BlockTable<Scalar>;
  using Reordering = detail::Reordering<Scalar>;

  struct Workspace {
    detail::Elimination<Scalar> elimination;
    /// Not shared. With this pointer, a program that never reorders does not compile the destructor either.
    std::shared_ptr<Reordering> reordering;
  };

  Reordering& reordering() {
    if (!workspace().reordering) workspace().reordering = std::make_shared<Reordering>();
    return *workspace().reordering;
  }

  Workspace& workspace() {
    if (!workspace_) workspace_ = std::make_unique<Workspace>();
    return *workspace_;
  }

  void swap(Factor& other) noexcept {
    std::swap(table_, other.table_);
    std::swap(workspace_, other.workspace_);
  }

  Table table_;
  std::unique_ptr<Workspace> workspace_;
};

}  // namespace rise
