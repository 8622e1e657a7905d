#pragma once

#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

#include "rise/linalg/detail/sparse/front.hpp"
#include "rise/linalg/span.hpp"

namespace rise::detail {

/// Shrinks the inputs of a wide front before they reach it. There, a row costs the square of the front's width however
/// few columns it has. So inputs with similar patterns are first reduced among themselves, in fronts of growing width,
/// wherever the flops saved exceed the flops spent.
template <typename Scalar>
class RowCompressor {
 public:
  RowCompressor(Span<int> block_dimensions, FrontFactorizer<Scalar>& factorizer)
      : dimensions_(block_dimensions), factorizer_(factorizer) {}

  /// Replaces the inputs by equivalent ones. They must be laid out on `blocks`, and are so again afterwards.
  void compress(const std::vector<int>& blocks, std::vector<FrontInput<Scalar>>& inputs) {
    const int width = factorizer_.width();
    if (width < kNarrowestFront || factorizer_.rows().size() < static_cast<std::size_t>(width) / 2) {
      return;
    }
    for (int limit = kNarrowestCluster; 4 * limit <= 3 * width && !factorizer_.cancelled(); limit += limit / 2) {
      form_clusters(inputs, limit);
      std::vector<FrontInput<Scalar>> kept;
      keep_profitable_clusters();
      if (clusters_.empty()) {
        continue;
      }
      std::vector<bool> merged(inputs.size(), false);
      for (Cluster& cluster : clusters_) {
        std::vector<FrontInput<Scalar>> members;
        for (const int input : cluster.inputs) {
          members.push_back(std::move(inputs[input]));
          merged[input] = true;
        }
        Front<Scalar>& front = kept.emplace_back().front;
        front.blocks = std::move(cluster.blocks);
        factorizer_.lay_out(front.blocks, members);
        factorizer_.factor(members, front);
        factorizer_.set_aside(front);
        if (factorizer_.cancelled()) {
          inputs.clear();
          factorizer_.lay_out(blocks, inputs);
          return;
        }
      }
      for (std::size_t input = 0; input < inputs.size(); ++input) {
        if (!merged[input]) {
          kept.push_back(std::move(inputs[input]));
        }
      }
      inputs = std::move(kept);
      factorizer_.lay_out(blocks, inputs);
    }
  }

 private:
  static constexpr int kNarrowestFront = 128;
  static constexpr int kNarrowestCluster = 64;

  struct Cluster {
    std::vector<int> inputs;
    std::vector<int> blocks;
    int width = 0;
    int shared_columns = 0;  // with the input that is being placed
  };

  // Each input that is narrow enough joins the cluster that it widens least, as long as that stays within the limit.
  void form_clusters(const std::vector<FrontInput<Scalar>>& inputs, int limit) {
    clusters_.clear();
    clusters_at_.resize(std::max<std::size_t>(clusters_at_.size(), factorizer_.width()));
    for (int input = 0; input < static_cast<int>(inputs.size()); ++input) {
      const Span<int> blocks = inputs[input].blocks();
      int width = 0;
      for (std::size_t i = 0; i < blocks.size() && width <= limit; ++i) {
        width += dimensions_[blocks[i]];
      }
      if (width > limit) {
        continue;
      }
      const int chosen = closest_cluster(blocks, limit - width);
      Cluster& cluster = chosen < static_cast<int>(clusters_.size()) ? clusters_[chosen] : clusters_.emplace_back();
      cluster.inputs.push_back(input);
      for (const int block : blocks) {
        std::vector<int>& holders = clusters_at_[factorizer_.offset(block)];
        if (std::find(holders.begin(), holders.end(), chosen) == holders.end()) {
          holders.push_back(chosen);
          cluster.blocks.push_back(block);
          cluster.width += dimensions_[block];
        }
      }
    }
    for (Cluster& cluster : clusters_) {
      std::sort(cluster.blocks.begin(), cluster.blocks.end(),
                [&](int a, int b) { return factorizer_.offset(a) < factorizer_.offset(b); });
      for (const int block : cluster.blocks) {
        clusters_at_[factorizer_.offset(block)].clear();
      }
    }
  }

  // Among the clusters with at most `room` other columns, the one that shares most. A new index if there is none.
  int closest_cluster(Span<int> blocks, int room) {
    candidates_.clear();
    for (const int block : blocks) {
      for (const int cluster : clusters_at_[factorizer_.offset(block)]) {
        if (clusters_[cluster].shared_columns == 0) {
          candidates_.push_back(cluster);
        }
        clusters_[cluster].shared_columns += dimensions_[block];
      }
    }
    auto closest = static_cast<int>(clusters_.size());
    int most_shared = 0;
    for (const int cluster : candidates_) {
      const int shared = std::exchange(clusters_[cluster].shared_columns, 0);
      if (shared > most_shared && clusters_[cluster].width - shared <= room) {
        most_shared = shared;
        closest = cluster;
      }
    }
    return closest;
  }

  void keep_profitable_clusters() {
    clusters_.erase(std::remove_if(clusters_.begin(), clusters_.end(),
                                   [&](const Cluster& cluster) { return !is_profitable(cluster); }),
                    clusters_.end());
  }

  // Compares the flops of the cluster's rows in the wide front with those of its echelon form plus those to get it.
  bool is_profitable(const Cluster& cluster) {
    using Row = typename FrontFactorizer<Scalar>::Row;
    // Narrow fronts run slower, and copying a row in and out takes as long as this many flops an entry.
    constexpr double kNarrowPenalty = 1.5;
    constexpr double kCopyFlops = 100;
    const std::vector<Row>& rows = factorizer_.rows();
    starting_rows_.resize(std::max<std::size_t>(starting_rows_.size(), factorizer_.width()));
    for (const int input : cluster.inputs) {
      auto row = std::partition_point(rows.begin(), rows.end(), [&](const Row& other) { return other.input < input; });
      for (; row != rows.end() && row->input == input; ++row) {
        ++starting_rows_[row->first_column];
      }
    }
    double saved = 0;
    double spent = 0;
    int waiting = 0;
    double narrow = cluster.width;
    for (const int block : cluster.blocks) {
      const int offset = factorizer_.offset(block);
      for (int column = offset; column < offset + dimensions_[block]; ++column, --narrow) {
        const int starting = std::exchange(starting_rows_[column], 0);
        const int change = starting - (waiting + starting > 0 ? 1 : 0);
        const double wide = factorizer_.width() - column;
        waiting += change;
        saved += 2 * wide * wide * change;
        spent += kNarrowPenalty * 2 * narrow * narrow * change + kCopyFlops * narrow * starting;
      }
    }
    return saved > spent;
  }

  Span<int> dimensions_;
  FrontFactorizer<Scalar>& factorizer_;
  std::vector<Cluster> clusters_;
  std::vector<std::vector<int>> clusters_at_;  // for a block's first column in the wide front, the clusters with it
  std::vector<int> candidates_;
  std::vector<int> starting_rows_;  // for each column of the wide front; zero between uses
};

}  // namespace rise::detail
