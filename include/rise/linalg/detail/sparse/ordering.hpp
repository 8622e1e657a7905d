#pragma once

/// @file
/// Fill-reducing orders. These are templates only so that a program which needs no order does not compile them.

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "rise/linalg/detail/sparse/block_queue.hpp"
#include "rise/linalg/span.hpp"

namespace rise::detail {

/// The patterns that are not part of another one, as the later rows of a dense triangle are part of the first.
template <typename = void>
std::vector<Span<int>> maximal_patterns(const std::vector<Span<int>>& patterns, std::size_t block_count) {
  std::vector<int> occurrences(block_count);
  for (const Span<int> pattern : patterns) {
    for (const int block : pattern) {
      ++occurrences[block];
    }
  }
  // A pattern is listed under its rarest block, since whatever contains it has that block too.
  const auto pattern_count = static_cast<int>(patterns.size());
  std::vector<int> first_listed(block_count, -1);
  std::vector<int> next_listed(patterns.size(), -1);
  std::vector<int> containers;
  std::vector<bool> dropped(patterns.size(), true);
  for (int p = 0; p < pattern_count; ++p) {
    if (patterns[p].size() > 1) {
      const int rarest = *std::min_element(patterns[p].begin(), patterns[p].end(),
                                           [&](int a, int b) { return occurrences[a] < occurrences[b]; });
      next_listed[p] = std::exchange(first_listed[rarest], p);
      dropped[p] = false;
    }
    if (patterns[p].size() > 2) {
      containers.push_back(p);
    }
  }
  std::sort(containers.begin(), containers.end(),
            [&](int a, int b) { return std::pair(patterns[b].size(), a) < std::pair(patterns[a].size(), b); });
  std::vector<int> container_of(block_count, -1);
  for (const int container : containers) {
    if (dropped[container]) {
      continue;
    }
    for (const int block : patterns[container]) {
      container_of[block] = container;
    }
    const auto is_inside = [&](int block) { return container_of[block] == container; };
    for (const int block : patterns[container]) {
      for (int p = first_listed[block]; p >= 0; p = next_listed[p]) {
        if (p != container && !dropped[p] && std::all_of(patterns[p].begin(), patterns[p].end(), is_inside)) {
          dropped[p] = true;
        }
      }
    }
  }
  std::vector<Span<int>> maximal;
  for (int p = 0; p < pattern_count; ++p) {
    if (!dropped[p]) {
      maximal.push_back(patterns[p]);
    }
  }
  return maximal;
}

/// Greedy elimination on the quotient graph, after Amestoy, Davis and Duff's approximate minimum degree. The graph
/// holds cliques, not edges: eliminating a variable replaces all its cliques by their union. Variables with the same
/// cliques are merged into one, and all sizes count scalar columns.
template <typename = void>
class MinimumDegree {
 public:
  /// What the next pivot has least of.
  enum class Score {
    kDegree,  ///< Neighbours. Better where many large cliques overlap, as the rows of an earlier factor do.
    kFill,    ///< Pairs of neighbours outside its newest clique (Rothberg and Eisenstat). Better on large pose graphs.
  };

  struct Result {
    std::vector<int> order;
    double entries = 0;  ///< Of R, without the hubs and the last blocks' rows.
  };

  MinimumDegree(Span<int> block_dimensions, const std::vector<Span<int>>& patterns, Span<int> last, Score score)
      : score_(score), variables_(block_dimensions.size()), queue_(block_dimensions.size()) {
    const auto block_count = static_cast<int>(block_dimensions.size());
    for (const Span<int> pattern : patterns) {
      for (const int block : pattern) {
        ++variables_[block].clique_count;
      }
    }
    for (const int block : last) {
      if (!std::exchange(variables_[block].held_back, true)) {
        tail_.push_back(block);
      }
    }
    // A hub, such as a calibration block, would be visited at every step, and would come late in any case.
    const double hub_cliques = std::max(1000.0, 10 * std::sqrt(block_count));
    std::vector<int> hubs;
    std::size_t list_size = 0;
    for (int block = 0; block < block_count; ++block) {
      Variable& variable = variables_[block];
      const bool is_hub = variable.clique_count > hub_cliques;
      if (is_hub && !variable.held_back) {
        hubs.push_back(block);
      }
      variable.columns = is_hub ? 0 : block_dimensions[block];
      variable.last_merged = block;
      variable.first_clique = list_size;
      list_size += std::exchange(variable.clique_count, 0);
      remaining_columns_ += variable.columns;
    }
    tail_.insert(tail_.begin(), hubs.begin(), hubs.end());
    clique_lists_.resize(list_size);
    cliques_.reserve(patterns.size() + block_dimensions.size());
    for (const Span<int> pattern : patterns) {
      add_input_clique(pattern);
    }
    for (int block = block_count - 1; block >= 0; --block) {
      std::int64_t degree = 0;
      for (const int clique : cliques_of(variables_[block])) {
        degree += cliques_[clique].columns - variables_[block].columns;
      }
      set_degree(block, degree, 0);
    }
  }

  Result run() && {
    while (!queue_.empty()) {
      eliminate(queue_.pop());
    }
    order_.insert(order_.end(), tail_.begin(), tail_.end());
    return {std::move(order_), entries_};
  }

 private:
  struct Variable {
    std::size_t first_clique = 0;  // in clique_lists_; a variable's list never grows
    int clique_count = 0;
    int columns = 0;  // with those merged into it; zero once it is merged or eliminated
    int degree = 0;   // an upper bound on the columns of its neighbours
    int next_merged = -1;
    int last_merged = -1;
    int visited_by = -1;
    bool held_back = false;
  };

  struct Clique {
    std::size_t first_member = 0;  // in members_
    int member_count = 0;
    int columns = 0;          // zero once another clique has absorbed it
    int columns_outside = 0;  // of the clique `measured_by`
    int measured_by = -1;
  };

  Span<int> cliques_of(const Variable& variable) const {
    return Span<int>(clique_lists_.data() + variable.first_clique, variable.clique_count);
  }

  void add_input_clique(Span<int> pattern) {
    Clique clique;
    clique.first_member = members_.size();
    for (const int block : pattern) {
      Variable& variable = variables_[block];
      if (variable.columns > 0) {
        clique_lists_[variable.first_clique + variable.clique_count++] = static_cast<int>(cliques_.size());
        members_.push_back(block);
        ++clique.member_count;
        clique.columns += variable.columns;
      }
    }
    cliques_.push_back(clique);
  }

  // `joined` of the neighbours' columns already form a clique.
  void set_degree(int block, std::int64_t degree, int joined) {
    Variable& variable = variables_[block];
    if (variable.columns > 0 && !variable.held_back) {
      variable.degree = static_cast<int>(std::min<std::int64_t>(degree, remaining_columns_ - variable.columns));
      const double fill = static_cast<double>(variable.degree - joined) * (variable.degree + joined);
      queue_.set(block, score_ == Score::kFill ? fill : variable.degree);
    }
  }

  void eliminate(int pivot) {
    const std::size_t first_in_order = order_.size();
    const auto united = static_cast<int>(cliques_.size());
    const int columns_before = remaining_columns_;
    move_to_order(pivot);
    unite_cliques(pivot, united);
    measure_overlaps(united);
    signatures_.clear();
    for (const int block : neighbours_) {
      update_cliques(block, united);
    }
    merge_equal_variables();

    Clique clique;
    clique.first_member = members_.size();
    for (const int block : neighbours_) {
      if (variables_[block].columns > 0) {
        members_.push_back(block);
        ++clique.member_count;
        clique.columns += variables_[block].columns;
      }
    }
    cliques_.push_back(clique);
    const double pivots = columns_before - remaining_columns_;
    entries_ += pivots * (0.5 * (pivots + 1) + clique.columns);
    for (const int block : neighbours_) {
      const int joined = clique.columns - variables_[block].columns;
      set_degree(block, std::int64_t{variables_[block].degree} + joined, joined);
    }
    std::sort(order_.begin() + static_cast<std::ptrdiff_t>(first_in_order), order_.end());
  }

  void move_to_order(int block) {
    remaining_columns_ -= std::exchange(variables_[block].columns, 0);
    for (int merged = block; merged >= 0; merged = variables_[merged].next_merged) {
      order_.push_back(merged);
    }
  }

  void unite_cliques(int pivot, int united) {
    neighbours_.clear();
    for (const int index : cliques_of(variables_[pivot])) {
      Clique& clique = cliques_[index];
      if (std::exchange(clique.columns, 0) == 0) {
        continue;
      }
      for (const int block : Span<int>(members_.data() + clique.first_member, clique.member_count)) {
        if (variables_[block].columns > 0 && std::exchange(variables_[block].visited_by, united) != united) {
          neighbours_.push_back(block);
        }
      }
    }
  }

  void measure_overlaps(int united) {
    for (const int block : neighbours_) {
      const int columns = variables_[block].columns;
      for (const int index : cliques_of(variables_[block])) {
        Clique& clique = cliques_[index];
        if (std::exchange(clique.measured_by, united) != united) {
          clique.columns_outside = clique.columns;
        }
        clique.columns_outside -= columns;
      }
    }
  }

  // Drops the cliques that lie within the united one, and leaves in `degree` a bound on the neighbours outside it.
  void update_cliques(int block, int united) {
    Variable& variable = variables_[block];
    int* const list = clique_lists_.data() + variable.first_clique;
    int kept = 0;
    std::int64_t outside = 0;
    std::uint64_t signature = 0;
    for (const int index : cliques_of(variable)) {
      Clique& clique = cliques_[index];
      if (clique.columns_outside > 0) {
        outside += clique.columns_outside;
        signature += static_cast<std::uint64_t>(index) * static_cast<std::uint64_t>(index + 1) + 1;
        list[kept++] = index;
      } else {
        clique.columns = 0;
      }
    }
    list[kept] = united;
    variable.clique_count = kept + 1;
    if (variable.held_back) {
      return;
    }
    if (kept == 0) {  // It has no neighbour that the pivot lacks, so it can follow at no cost.
      queue_.erase(block);
      move_to_order(block);
      return;
    }
    variable.degree = static_cast<int>(std::min<std::int64_t>(variable.degree, outside));
    signatures_.emplace_back(signature, block);
  }

  void merge_equal_variables() {
    std::sort(signatures_.begin(), signatures_.end());
    for (std::size_t i = 0; i < signatures_.size(); ++i) {
      Variable& kept = variables_[signatures_[i].second];
      for (std::size_t j = i + 1;
           kept.columns > 0 && j < signatures_.size() && signatures_[j].first == signatures_[i].first; ++j) {
        const int block = signatures_[j].second;
        Variable& other = variables_[block];
        const Span<int> cliques = cliques_of(other);  // All lists are sorted.
        if (other.columns > 0 &&
            std::equal(cliques.begin(), cliques.end(), cliques_of(kept).begin(), cliques_of(kept).end())) {
          kept.columns += std::exchange(other.columns, 0);
          variables_[std::exchange(kept.last_merged, other.last_merged)].next_merged = block;
          queue_.erase(block);
        }
      }
    }
  }

  Score score_;
  std::vector<Variable> variables_;
  std::vector<Clique> cliques_;
  std::vector<int> clique_lists_;
  std::vector<int> members_;
  BlockQueue queue_;
  int remaining_columns_ = 0;
  double entries_ = 0;
  std::vector<int> neighbours_;                            // of the current pivot
  std::vector<std::pair<std::uint64_t, int>> signatures_;  // a hash of each neighbour's cliques, and the neighbour
  std::vector<int> order_;
  std::vector<int> tail_;
};

/// An elimination order of the blocks that keeps R sparse. Each pattern lists, once each, the blocks of one group of
/// rows. The blocks of `last` end the order, as they are given; they count as neighbours all along.
template <typename Unused = void>
std::vector<int> fill_reducing_order(Span<int> block_dimensions, const std::vector<Span<int>>& patterns,
                                     Span<int> last) {
  // Either score can lose to the other by a quarter, and an order costs little beside the factorization.
  using Ordering = MinimumDegree<Unused>;
  const std::vector<Span<int>> cliques = maximal_patterns<Unused>(patterns, block_dimensions.size());
  typename Ordering::Result by_degree = Ordering(block_dimensions, cliques, last, Ordering::Score::kDegree).run();
  typename Ordering::Result by_fill = Ordering(block_dimensions, cliques, last, Ordering::Score::kFill).run();
  return std::move(by_fill.entries < by_degree.entries ? by_fill.order : by_degree.order);
}

}  // namespace rise::detail
