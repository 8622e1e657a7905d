#pragma once

/// @file
/// A vocabulary tree (Nister and Stewenius, 2006) that needs no training: it starts as one word, and a word that grows
/// too large is split by k-majority clustering of its own descriptors. Words thus stay small, and a query's cost grows
/// with the logarithm of the map. The tree is a function of the descriptors and their order alone.

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <unordered_map>
#include <utility>
#include <vector>

#include "rise/linalg/span.hpp"
#include "rise/vision/detail/hamming.hpp"

namespace rise::vision::detail {

class VocabularyTree {
 public:
  using Branch = std::pair<int, std::size_t>;  ///< Distance and node.
  using Hit = std::pair<std::size_t, int>;     ///< Keyframe and distance.

  /// The result of find(), and memory for the next one to reuse.
  struct Search {
    std::vector<Hit> hits;
    std::vector<Branch> beam;
    std::vector<Branch> next_beam;
  };

  struct Score {
    std::size_t keyframe = 0;
    double value = 0;
  };

  /// Descriptors further apart than this give no vote, even within one word.
  static constexpr int kVoteDistance = 56;  ///< In bits. Unrelated descriptors are seldom this near.

  void add(const Descriptor& descriptor, std::size_t keyframe) {
    std::size_t index = 0;
    while (!nodes_[index].centers.empty()) {
      index = nodes_[index].first_child + nearest(nodes_[index].centers, descriptor);
    }
    nodes_[index].entries.push_back({descriptor, keyframe});
    keyframe_count_ = std::max(keyframe_count_, keyframe + 1);
    if (nodes_[index].entries.size() >= nodes_[index].split_size) split(index);
  }

  /// Finds the keyframes with a descriptor within `max_distance` in the nearest words, each once and in order.
  void find(const Descriptor& descriptor, int max_distance, Search& search) const {
    find_words(descriptor, search.beam, search.next_beam);
    std::vector<Hit>& hits = search.hits;
    hits.clear();
    for (const Branch& word : search.beam) {
      for (const Entry& entry : nodes_[word.second].entries) {
        const int distance = hamming_distance(descriptor, entry.descriptor);
        if (distance <= max_distance) hits.emplace_back(entry.keyframe, distance);
      }
    }
    std::sort(hits.begin(), hits.end());
    const auto same_keyframe = [](const Hit& a, const Hit& b) { return a.first == b.first; };
    hits.erase(std::unique(hits.begin(), hits.end(), same_keyframe), hits.end());
  }

  /// The keyframes that share words with the query, best first. Each descriptor votes once for each keyframe that has
  /// one like it, weighted by their likeness and by its inverse document frequency.
  std::vector<Score> query(Span<Descriptor> descriptors) const {
    std::unordered_map<std::size_t, double> sums;
    Search search;
    for (const Descriptor& descriptor : descriptors) {
      find(descriptor, kVoteDistance, search);
      const std::vector<Hit>& hits = search.hits;
      if (hits.empty()) continue;
      const double rarity = std::log1p(static_cast<double>(keyframe_count_) / static_cast<double>(hits.size()));
      for (const auto& [keyframe, distance] : hits) sums[keyframe] += rarity * (kVoteDistance + 1 - distance);
    }
    std::vector<Score> scores;
    scores.reserve(sums.size());
    for (const auto& [keyframe, value] : sums) scores.push_back({keyframe, value});
    std::sort(scores.begin(), scores.end(), [](const Score& a, const Score& b) {
      return a.value != b.value ? a.value > b.value : a.keyframe < b.keyframe;
    });
    return scores;
  }

  std::size_t word_count() const { return word_count_; }

 private:
  static constexpr std::size_t kBranching = 12;  // Children of a word that splits.
  static constexpr std::size_t kWordSize = 192;  // Descriptors at which it does, which leaves 16 to each child.
  static constexpr std::size_t kBeamWidth = 3;   // Branches followed, as a descriptor may lie near a border.
  static constexpr int kClusteringPasses = 3;    // Later ones move few descriptors.

  struct Entry {
    Descriptor descriptor;
    std::size_t keyframe;
  };

  struct Node {
    std::vector<Descriptor> centers;  // Of the children, which are consecutive. A word has none.
    std::size_t first_child = 0;
    std::vector<Entry> entries;  // A word's part of the inverted index.
    std::size_t split_size = kWordSize;
  };

  static std::size_t nearest(const std::vector<Descriptor>& centers, const Descriptor& descriptor) {
    Nearest best;
    for (std::size_t i = 0; i < centers.size(); ++i) best.offer(i, hamming_distance(centers[i], descriptor));
    return best.index;
  }

  /// Beam search: a few flipped bits often send a greedy descent down another branch.
  void find_words(const Descriptor& descriptor, std::vector<Branch>& beam, std::vector<Branch>& next) const {
    beam.assign(1, {0, 0});
    for (bool descended = true; descended; beam.swap(next)) {
      descended = false;
      next.clear();
      const auto keep = [&next](const Branch& branch) {
        if (next.size() == kBeamWidth) {
          if (branch >= next.back()) return;
          next.pop_back();
        }
        next.insert(std::upper_bound(next.begin(), next.end(), branch), branch);
      };
      for (const Branch& branch : beam) {
        const Node& node = nodes_[branch.second];
        if (node.centers.empty()) keep(branch);
        for (std::size_t i = 0; i < node.centers.size(); ++i) {
          keep({hamming_distance(node.centers[i], descriptor), node.first_child + i});
          descended = true;
        }
      }
    }
  }

  static Descriptor majority(const std::vector<Entry>& entries) {
    Descriptor center = {};
    for (std::size_t word = 0; word < center.size(); ++word) {
      std::array<std::size_t, 64> ones = {};
      for (const Entry& entry : entries) {
        for (std::size_t bit = 0; bit < ones.size(); ++bit) ones[bit] += (entry.descriptor[word] >> bit) & 1U;
      }
      for (std::size_t bit = 0; bit < ones.size(); ++bit) {
        if (2 * ones[bit] > entries.size()) center[word] |= std::uint64_t{1} << bit;
      }
    }
    return center;
  }

  void split(std::size_t index) {
    const std::vector<Entry>& entries = nodes_[index].entries;
    std::vector<Descriptor> centers;
    for (std::size_t i = 0; i < kBranching; ++i) centers.push_back(entries[i * entries.size() / kBranching].descriptor);
    std::vector<Node> children;
    for (int pass = 0;; ++pass) {
      children.assign(centers.size(), Node{});
      for (const Entry& entry : entries) children[nearest(centers, entry.descriptor)].entries.push_back(entry);
      if (pass == kClusteringPasses) break;
      centers.clear();
      for (const Node& child : children) {
        if (!child.entries.empty()) centers.push_back(majority(child.entries));
      }
    }
    if (centers.size() == 1) {  // The descriptors are all alike.
      nodes_[index].split_size *= 2;
      return;
    }
    const std::size_t first_child = nodes_.size();
    for (Node& child : children) nodes_.push_back(std::move(child));
    nodes_[index] = Node{std::move(centers), first_child, {}, 0};
    word_count_ += children.size() - 1;
  }

  std::vector<Node> nodes_ = std::vector<Node>(1);
  std::size_t word_count_ = 1;
  std::size_t keyframe_count_ = 0;
};

}  // namespace rise::vision::detail
