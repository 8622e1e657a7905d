#include <cstddef>
#include <vector>

#include "rise/sim/random.hpp"
#include "rise/vision/detail/places/vocabulary_tree.hpp"
#include "support/catch.hpp"

namespace rise::vision::detail {
namespace {

Descriptor random_descriptor(sim::Random& random) {
  return {random.bits(), random.bits(), random.bits(), random.bits()};
}

Descriptor with_flips(Descriptor descriptor, int flips, sim::Random& random) {
  for (int i = 0; i < flips; ++i) descriptor[random.bits() % 4] ^= std::uint64_t{1} << (random.bits() % 64);
  return descriptor;
}

TEST_CASE("the Hamming distance equals a count of the differing bits") {
  sim::Random random(1);
  for (int trial = 0; trial < 200; ++trial) {
    const Descriptor a = random_descriptor(random);
    const Descriptor b = trial == 0 ? Descriptor{~a[0], ~a[1], ~a[2], ~a[3]} : with_flips(a, trial - 1, random);
    int count = 0;
    for (std::size_t bit = 0; bit < 256; ++bit) {
      count += static_cast<int>(((a[bit / 64] ^ b[bit / 64]) >> (bit % 64)) & 1U);
    }
    REQUIRE(hamming_distance(a, b) == count);
  }
}

TEST_CASE("the vocabulary tree ranks first the keyframe that a noisy query came from") {
  sim::Random random(2);
  VocabularyTree tree;
  std::vector<std::vector<Descriptor>> keyframes(300);
  for (std::size_t keyframe = 0; keyframe < keyframes.size(); ++keyframe) {
    for (int i = 0; i < 100; ++i) tree.add(keyframes[keyframe].emplace_back(random_descriptor(random)), keyframe);
  }
  CHECK(tree.word_count() > 200);
  for (std::size_t keyframe = 0; keyframe < keyframes.size(); keyframe += 13) {
    std::vector<Descriptor> query;
    for (std::size_t i = 0; i < 100; ++i) {
      query.push_back(i < 25 ? with_flips(keyframes[keyframe][i], 35, random) : random_descriptor(random));
    }
    const std::vector<VocabularyTree::Score> scores = tree.query(query);
    REQUIRE(scores.size() == 1);  // As in an exhaustive search: random descriptors are 128 bits apart.
    CHECK(scores[0].keyframe == keyframe);
  }
}

TEST_CASE("a descriptor that every keyframe has counts for less than a rare one") {
  sim::Random random(3);
  const Descriptor common = random_descriptor(random);
  const Descriptor rare = random_descriptor(random);
  VocabularyTree tree;
  CHECK(tree.query({common}).empty());
  for (std::size_t keyframe = 0; keyframe < 1000; ++keyframe) tree.add(common, keyframe);  // These cannot be split.
  tree.add(rare, 1000);
  const std::vector<VocabularyTree::Score> scores = tree.query({common, common, rare});
  REQUIRE(scores.size() == 1001);
  CHECK(scores[0].keyframe == 1000);
}

}  // namespace
}  // namespace rise::vision::detail
