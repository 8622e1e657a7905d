#pragma once

#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

#include "rise/linalg/span.hpp"

// The symbolic half of the sparse QR. A block's *rank* is its position in the elimination order.

namespace rise::detail {

/// Lists of indices under integer keys, where each index is in one list at most.
class IndexLists {
 public:
  IndexLists(std::size_t key_count, std::size_t index_count) : first_(key_count, -1), next_(index_count, -1) {}

  void push_front(int key, int index) { next_[index] = std::exchange(first_[key], index); }
  int first(int key) const { return first_[key]; }    ///< -1 if the list is empty.
  int next(int index) const { return next_[index]; }  ///< -1 after the last.

 private:
  std::vector<int> first_;
  std::vector<int> next_;
};

/// The shape of a group of rows.
struct RowPattern {
  Span<int> blocks;
  int rows = 0;
};

/// The pattern of R for a given order. The rows that start in a block are merged. Those that the block does not need
/// go on, with the union of the patterns, to the next block in that union: its parent.
class RowMergeTree {
 public:
  /// With `count_rows`, a block that needs all its rows passes nothing on. Without, R is the Cholesky factor's pattern.
  RowMergeTree(Span<int> block_dimensions, const std::vector<RowPattern>& groups, std::vector<int> order,
               bool count_rows)
      : order_(std::move(order)), ranks_(order_.size()), nodes_(order_.size()), groups_(order_.size(), groups.size()) {
    for (int rank = 0; rank < size(); ++rank) {
      ranks_[order_[rank]] = rank;
      nodes_[rank].dimension = block_dimensions[order_[rank]];
    }
    for (auto group = static_cast<int>(groups.size()) - 1; group >= 0; --group) {
      const Span<int> blocks = groups[group].blocks;
      if (groups[group].rows > 0 && !blocks.empty()) {
        const auto is_earlier = [&](int a, int b) { return ranks_[a] < ranks_[b]; };
        groups_.push_front(ranks_[*std::min_element(blocks.begin(), blocks.end(), is_earlier)], group);
      }
    }
    IndexLists children(order_.size(), order_.size());
    std::vector<int> added_to(order_.size(), -1);
    std::vector<int> merged;
    for (int rank = 0; rank < size(); ++rank) {
      Node& node = nodes_[rank];
      std::ptrdiff_t rows = 0;
      merged.clear();
      const auto add = [&](int other) {
        if (std::exchange(added_to[other], rank) != rank) {
          merged.push_back(other);
          node.width += nodes_[other].dimension;
        }
      };
      add(rank);
      for (int child = children.first(rank); child >= 0; child = children.next(child)) {
        std::for_each(pattern(child).begin() + 1, pattern(child).end(), add);
        rows += nodes_[child].spare_rows;
      }
      for (int group = groups_.first(rank); group >= 0; group = groups_.next(group)) {
        for (const int block : groups[group].blocks) {
          add(ranks_[block]);
        }
        rows += groups[group].rows;
      }
      append_sorted(merged, node);
      node.spare_rows = static_cast<int>(std::min<std::ptrdiff_t>(rows, node.width)) - node.dimension;
      if (node.block_count > 1 && (node.spare_rows > 0 || !count_rows)) {
        node.parent = pattern(rank)[1];
        children.push_front(node.parent, rank);
      }
    }
  }

  int size() const { return static_cast<int>(order_.size()); }
  int block(int rank) const { return order_[rank]; }
  int rank(int block) const { return ranks_[block]; }
  int dimension(int rank) const { return nodes_[rank].dimension; }
  int parent(int rank) const { return nodes_[rank].parent; }  ///< -1 if nothing is passed on.
  int width(int rank) const { return nodes_[rank].width; }    ///< The scalar columns of pattern().
  const IndexLists& groups_by_first_rank() const { return groups_; }

  /// The ranks in a block's row of R, ascending from its own.
  Span<int> pattern(int rank) const {
    return Span<int>(patterns_.data() + nodes_[rank].first_block, nodes_[rank].block_count);
  }

 private:
  struct Node {
    std::size_t first_block = 0;
    int block_count = 0;
    int dimension = 0;
    int width = 0;
    int spare_rows = 0;
    int parent = -1;
  };

  // Most of a pattern comes from one child, and is in order already.
  void append_sorted(std::vector<int>& ranks, Node& node) {
    const auto unsorted = std::is_sorted_until(ranks.begin(), ranks.end());
    std::sort(unsorted, ranks.end());
    node.first_block = patterns_.size();
    node.block_count = static_cast<int>(ranks.size());
    patterns_.resize(patterns_.size() + ranks.size());
    std::merge(ranks.begin(), unsorted, unsorted, ranks.end(), patterns_.data() + node.first_block);
  }

  std::vector<int> order_;
  std::vector<int> ranks_;
  std::vector<Node> nodes_;
  std::vector<int> patterns_;
  IndexLists groups_;
};

/// A chain of blocks, each the parent of the one before, stored as one dense trapezoid.
struct Supernode {
  int pivots = 0;
  int width = 0;
  double zeros = 0;  ///< Entries of the trapezoid that R does not have.

  /// This chain, followed by one that has all its other columns.
  Supernode followed_by(const Supernode& next) const {
    const int joint_width = pivots + next.width;
    return {pivots + next.pivots, joint_width,
            zeros + next.zeros + static_cast<double>(pivots) * (joint_width - width)};
  }

  double zero_fraction() const { return zeros / (pivots * (width - 0.5 * pivots)); }

  /// Whether to factor the two as one front. Some zeros are cheaper than copying rows from one front to the next.
  bool shares_front_with(const Supernode& next) const {
    constexpr int kSmallWidth = 32;
    constexpr double kTolerableZeros = 0.15;
    const Supernode joint = followed_by(next);
    return joint.width <= std::max(width, kSmallWidth) || joint.zero_fraction() <= kTolerableZeros;
  }

  /// Whether the two may be sorted as one. Splitting a large triangle would permute it, which costs far more than a
  /// trace of fill.
  bool shares_order_with(const Supernode& next) const {
    constexpr int kLargePivots = 96;
    constexpr double kTraceOfZeros = 0.02;
    const Supernode joint = followed_by(next);
    return joint.width == width || (pivots >= kLargePivots && joint.zero_fraction() <= kTraceOfZeros);
  }
};

/// An order with the fill of the tree's own, in which each front and each subtree is contiguous. A front's largest
/// subtree comes first, so that no sibling waits in memory through it. The blocks of a supernode are in ascending
/// index: if they were a triangle in that order before, they still are.
inline std::vector<int> supernodal_postorder(const RowMergeTree& tree) {
  struct Node {
    Supernode supernode;
    Supernode front;
    int widest_child = -1;
    int subtree_size = 1;
    bool joins_supernode = false;  // of its parent
    bool joins_front = false;
    int top = 0;             // the last rank of its front, which holds the next three
    int largest_child = -1;  // of the front
    int free_begin = 0;      // the positions that are left for the front's subtrees
    int free_end = 0;
  };
  const int size = tree.size();
  std::vector<Node> nodes(size);
  for (int rank = 0; rank < size; ++rank) {
    Node& node = nodes[rank];
    const Supernode single{tree.dimension(rank), tree.width(rank), 0};
    node.supernode = node.front = single;
    if (node.widest_child >= 0) {
      Node& child = nodes[node.widest_child];
      child.joins_supernode = child.supernode.shares_order_with(single);
      child.joins_front = child.joins_supernode || child.front.shares_front_with(single);
      node.supernode = child.joins_supernode ? child.supernode.followed_by(single) : single;
      node.front = child.joins_front ? child.front.followed_by(single) : single;
    }
    if (tree.parent(rank) >= 0) {
      Node& parent = nodes[tree.parent(rank)];
      parent.subtree_size += node.subtree_size;
      if (parent.widest_child < 0 || tree.width(rank) >= tree.width(parent.widest_child)) {
        parent.widest_child = rank;
      }
    }
  }
  for (int rank = size - 1; rank >= 0; --rank) {
    Node& node = nodes[rank];
    node.top = node.joins_front ? nodes[tree.parent(rank)].top : rank;
    if (!node.joins_front && tree.parent(rank) >= 0) {
      int& largest = nodes[nodes[tree.parent(rank)].top].largest_child;
      largest = largest < 0 || node.subtree_size >= nodes[largest].subtree_size ? rank : largest;
    }
  }

  // From the roots down, each front takes the last positions of its subtree, and hands out the rest.
  std::vector<int> order(size);
  Node forest;
  forest.free_end = size;
  for (int rank = size - 1; rank >= 0; --rank) {
    Node& node = nodes[rank];
    if (node.joins_front) {
      continue;
    }
    Node& above = tree.parent(rank) < 0 ? forest : nodes[nodes[tree.parent(rank)].top];
    node.free_begin = above.largest_child == rank ? above.free_begin : above.free_end -= node.subtree_size;
    node.free_end = node.free_begin + node.subtree_size;
    int supernode_end = node.free_end;
    for (int member = rank; member >= 0;) {
      order[--node.free_end] = tree.block(member);
      const int child = nodes[member].widest_child;
      if (child < 0 || !nodes[child].joins_supernode) {
        std::sort(order.begin() + node.free_end, order.begin() + std::exchange(supernode_end, node.free_end));
      }
      member = child >= 0 && nodes[child].joins_front ? child : -1;
    }
  }
  return order;
}

/// The end of the front that starts at `first_rank`.
inline int front_end(const RowMergeTree& tree, int first_rank) {
  Supernode front{tree.dimension(first_rank), tree.width(first_rank), 0};
  int end = first_rank + 1;
  for (; tree.parent(end - 1) == end; ++end) {
    const Supernode next{tree.dimension(end), tree.width(end), 0};
    if (!front.shares_front_with(next)) {
      break;
    }
    front = front.followed_by(next);
  }
  return end;
}

/// The tree on which the sparse QR works, for an order that is equivalent to the given one.
inline RowMergeTree plan_elimination(Span<int> block_dimensions, const std::vector<RowPattern>& groups,
                                     Span<int> order) {
  std::vector<int> postorder =
      supernodal_postorder(RowMergeTree(block_dimensions, groups, {order.begin(), order.end()}, false));
  return {block_dimensions, groups, std::move(postorder), true};
}

}  // namespace rise::detail
