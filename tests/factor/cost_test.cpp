// Counted work, fill-in and allocations stay bounded where the maths says that they can.

#include <algorithm>
#include <vector>

#include "factor/dense_model.hpp"
#include "support/allocations.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

constexpr Key kFirstPose = 1000000;
constexpr std::size_t kWindowPoses = 6;

Factor<double> chain_of_landmarks(Key count, Random& random) {
  Factor<double> factor;
  for (Key key = 0; key < count; ++key) {
    factor.append(key, 3);
    Measurement<double> z;
    add_defining_rows(z, factor, key, key == 0 ? std::vector<Key>() : std::vector<Key>{key - 1}, random);
    const UpdateSummary summary = factor.eliminate(z);
    REQUIRE(summary.rows_touched <= 6);
    REQUIRE(summary.flops < 2000);
  }
  return factor;
}

Measurement<double> observation_step(const Factor<double>& factor, Key step, Random& random) {
  Measurement<double> z;
  const Key pose = kFirstPose + step;
  add_defining_rows(z, factor, pose, step == 0 ? std::vector<Key>() : std::vector<Key>{pose - 1}, random);
  for (Key landmark = step; landmark < step + 8; ++landmark) add_random_rows(z, factor, {pose, landmark}, 2, random);
  if (step >= kWindowPoses) add_random_rows(z, factor, {pose, pose - 2, pose - (kWindowPoses - 1)}, 3, random);
  return z;
}

TEST_CASE("in reverse order R12 and the work stay bounded", "[factor]") {
  Random random(1);
  Factor<double> factor = chain_of_landmarks(400, random);
  std::vector<UpdateSummary> summaries;
  for (Key step = 0; step < 390; ++step) {
    factor.prepend(kFirstPose + step, 6);
    const Partition window = Partition::first(std::min<std::size_t>(step + 1, kWindowPoses));
    summaries.push_back(factor.eliminate(observation_step(factor, step, random), window));
  }
  CHECK(summaries[30].rows_touched == 6 * kWindowPoses);
  CHECK(summaries[30].rows_dropped > 0);
  for (std::size_t step = 31; step < summaries.size(); ++step) {
    REQUIRE(summaries[step].fill_in == summaries[30].fill_in);
    REQUIRE(summaries[step].flops <= 1.1 * summaries[30].flops);
  }
}

TEST_CASE("an arena leaves a new chunk untouched", "[factor]") {
  static int constructed = 0;
  struct Counted {
    int number = ++constructed;
  };
  detail::Arena<Counted> arena;
  *arena.allocate(1) = Counted();
  CHECK(constructed == 1);
}

TEST_CASE("a sliding window does not allocate once it has warmed up", "[factor]") {
  if (!allocations_are_seen()) return;
  Random random(2);
  const bool reverse_order = GENERATE(true, false);
  Factor<double> factor = chain_of_landmarks(8, random);
  RowStore<double> dropped;
  const MatrixXd H = random.regular(6);
  const MatrixXd H_landmark = random.matrix(6, 3);
  const VectorXd r = random.matrix(6, 1);
  Measurement<double> z;
  const auto step = [&](Key pose) {
    z.clear();
    dropped.clear();
    z.add_rows(r).add(pose, H);
    if (pose > kFirstPose) z.add(pose - 1, H);
    for (Key landmark = 0; landmark < 8; ++landmark) z.add_rows(r).add(pose, H).add(landmark, H_landmark);
    if (reverse_order) {
      factor.prepend(pose, 6);
      factor.eliminate(z, Partition::first(factor.block_count() - 8), &dropped);
    } else {
      factor.append(pose, 6);
      factor.eliminate(z);
      factor.reorder({pose % 8});
    }
    if (pose >= kFirstPose + kWindowPoses) factor.marginalize({pose - kWindowPoses});
  };
  Key pose = kFirstPose;
  while (pose < kFirstPose + 200) step(pose++);
  CHECK(count_allocations([&] {
          while (pose < kFirstPose + 400) step(pose++);
        }) == 0);
}

}  // namespace
}  // namespace rise::test
