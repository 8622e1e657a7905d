#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <iterator>
#include <string>
#include <vector>

#include "rise/error.hpp"
#include "rise/factor/detail/storage/growth.hpp"
#include "rise/factor/key.hpp"
#include "rise/linalg/span.hpp"

namespace rise {

/// The whitened cost term `|H (x - x_hat) - r|^2`, where `x_hat` is the estimate at the time of the update: the
/// second term of the paper's equation 1.
///
/// It is one or more groups of rows, each with Jacobian blocks on its own few states:
///
///     rise::Measurement<double> z(r);
///     z.add(pose, H_pose).add(point, H_point);
///     z.add_rows(r2).add(pose, H2_pose).add(other_point, H2_point);
///
/// One update with many groups costs much less than an update for each.
template <typename Scalar>
class Measurement {
 public:
  using Vector = Eigen::Matrix<Scalar, Eigen::Dynamic, 1>;
  using Jacobian = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

  /// One Jacobian block.
  struct Term {
    Key key;
    int columns;
    std::size_t offset;  ///< Of its values, for jacobian().
  };

  Measurement() = default;

  template <typename Derived>
  explicit Measurement(const Eigen::MatrixBase<Derived>& residual) {
    add_rows(residual);
  }

  /// Starts a further group of rows, to which add() then refers.
  template <typename Derived>
  Measurement& add_rows(const Eigen::MatrixBase<Derived>& residual) {
    if (residual.cols() != 1) {
      throw InputError("a residual has " + std::to_string(residual.cols()) + " columns; give a column vector");
    }
    detail::reserve_for(groups_, groups_.size() + 1);
    const std::size_t offset = values_.size();
    if (!store(residual)) throw InputError("a residual holds NaN or infinity; leave such a measurement out");
    groups_.push_back({static_cast<int>(residual.rows()), offset, terms_.size(), 0, rows()});
    return *this;
  }

  /// Gives the last group's Jacobian with respect to one state. Blocks given for the same key are summed.
  template <typename Derived>
  Measurement& add(Key key, const Eigen::MatrixBase<Derived>& jacobian) {
    const int expected_rows = groups_.empty() ? 0 : groups_.back().rows;
    if (groups_.empty() || jacobian.rows() != expected_rows) {
      throw InputError("the Jacobian of " + detail::describe(key) + " has " + std::to_string(jacobian.rows()) +
                       " rows but its residual has " + std::to_string(expected_rows) + "; give one row for each");
    }
    detail::reserve_for(terms_, terms_.size() + 1);
    const std::size_t offset = values_.size();
    if (!store(jacobian)) {
      throw InputError("the Jacobian of " + detail::describe(key) +
                       " holds NaN or infinity; leave such a measurement out");
    }
    terms_.push_back({key, static_cast<int>(jacobian.cols()), offset});
    ++groups_.back().term_count;
    return *this;
  }

  /// Adds all groups of another measurement, so that one update takes both.
  Measurement& append(const Measurement& other) {
    const std::size_t value_count = values_.size();
    const std::size_t term_count = terms_.size();
    const std::size_t group_count = groups_.size();
    const Eigen::Index row_count = rows();
    detail::reserve_for(values_, value_count + other.values_.size());
    detail::reserve_for(terms_, term_count + other.terms_.size());
    detail::reserve_for(groups_, group_count + other.groups_.size());
    // By count and with room reserved, since `other` may be this one.
    std::copy_n(other.values_.data(), other.values_.size(), std::back_inserter(values_));
    std::copy_n(other.terms_.data(), other.terms_.size(), std::back_inserter(terms_));
    std::copy_n(other.groups_.data(), other.groups_.size(), std::back_inserter(groups_));
    for (std::size_t term = term_count; term < terms_.size(); ++term) terms_[term].offset += value_count;
    for (std::size_t group = group_count; group < groups_.size(); ++group) {
      groups_[group].residual_offset += value_count;
      groups_[group].first_term += term_count;
      groups_[group].first_row += row_count;
    }
    return *this;
  }

  /// Takes back the last group, say after it failed a gate.
  void remove_last_group() noexcept {
    if (groups_.empty()) return;
    values_.resize(groups_.back().residual_offset);
    terms_.resize(groups_.back().first_term);
    groups_.pop_back();
  }

  /// Empties it and keeps the memory.
  void clear() noexcept {
    values_.clear();
    terms_.clear();
    groups_.clear();
  }

  Eigen::Index rows() const { return groups_.empty() ? 0 : groups_.back().first_row + groups_.back().rows; }
  std::size_t group_count() const { return groups_.size(); }

  Eigen::Map<const Vector> residual(std::size_t group) const {
    return {values_.data() + at(group).residual_offset, at(group).rows};
  }

  Span<Term> terms(std::size_t group) const {
    return Span<Term>(terms_.data() + at(group).first_term, at(group).term_count);
  }

  /// `term` is one of terms(group).
  Eigen::Map<const Jacobian> jacobian(std::size_t group, const Term& term) const {
    return {values_.data() + term.offset, at(group).rows, term.columns};
  }

 private:
  struct Group {
    int rows;
    std::size_t residual_offset;
    std::size_t first_term;
    std::size_t term_count;
    Eigen::Index first_row;
  };

  const Group& at(std::size_t group) const {
    if (group >= groups_.size()) {
      throw InputError("a measurement with " + std::to_string(groups_.size()) + " groups has no group " +
                       std::to_string(group));
    }
    return groups_[group];
  }

  /// Appends the values row by row if they are all finite.
  template <typename Derived>
  bool store(const Eigen::MatrixBase<Derived>& expression) {
    const typename Eigen::MatrixBase<Derived>::EvalReturnType matrix = expression.eval();
    return store_coefficients(matrix);
  }

  /// Blocks and maps are read in place: evaluating one of dynamic size would allocate.
  template <typename Plain, int Rows, int Columns, bool Panel>
  bool store(const Eigen::MatrixBase<Eigen::Block<Plain, Rows, Columns, Panel>>& block) {
    if constexpr ((Eigen::Block<Plain, Rows, Columns, Panel>::Flags & Eigen::DirectAccessBit) != 0) {
      return store_coefficients(block);
    } else {
      return store_coefficients(block.eval());
    }
  }

  template <typename Plain, int Options, typename Stride>
  bool store(const Eigen::MatrixBase<Eigen::Map<Plain, Options, Stride>>& map) {
    return store_coefficients(map);
  }

  template <typename Function, typename Plain>
  bool store(const Eigen::MatrixBase<Eigen::CwiseNullaryOp<Function, Plain>>& entries) {
    return store_coefficients(entries);
  }

  template <typename Derived>
  bool store_coefficients(const Eigen::MatrixBase<Derived>& matrix) {
    const std::size_t offset = values_.size();
    values_.resize(offset + static_cast<std::size_t>(matrix.size()));
    Scalar* value = values_.data() + offset;
    bool finite = true;
    for (Eigen::Index row = 0; row < matrix.rows(); ++row) {
      for (Eigen::Index column = 0; column < matrix.cols(); ++column, ++value) {
        *value = static_cast<Scalar>(matrix.coeff(row, column));
        finite = finite && std::isfinite(*value);
      }
    }
    if (!finite) values_.resize(offset);
    return finite;
  }

  std::vector<Scalar> values_;
  std::vector<Term> terms_;
  std::vector<Group> groups_;
};

namespace detail {

template <typename Scalar>
void require_jacobian(const Measurement<Scalar>& z, std::size_t group) {
  if (z.terms(group).empty() && z.residual(group).size() > 0) {
    throw InputError("a measurement has rows without any Jacobian; add() one for each state that they measure");
  }
}

}  // namespace detail
}  // namespace rise
