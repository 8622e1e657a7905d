// The backend's sparse QR beside SuiteSparseQR, in one process, on one thread and in double.
// See docs/measurements/solvers.md.
//
//     sparse_qr_benchmark [FILE...]    problems written by record_backend; without any, synthetic ones
//
// Both start from the rows in their own input format, find an order, and end with a copy of R and Q^T b. The counters
// give the best thread CPU time of each.

#include <benchmark/benchmark.h>

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdio>
#include <ctime>
#include <exception>
#include <filesystem>
#include <functional>
#include <limits>
#include <numeric>
#include <string>
#include <utility>
#include <vector>

#include "block_problem.hpp"
#include "rise/linalg/detail/sparse/ordering.hpp"
#include "rise/linalg/detail/sparse/sparse_block_qr.hpp"

#ifdef RISE_HAVE_SPQR
#include <SuiteSparseQR.hpp>
#endif
#ifdef RISE_HAVE_OPENBLAS
extern "C" void openblas_set_num_threads(int count);
#endif

namespace {

using rise::benchmarks::BlockProblem;
using rise::benchmarks::ProblemGenerator;

double thread_seconds() {
  timespec now{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
}

struct Outcome {
  double seconds = std::numeric_limits<double>::infinity();
  double ordering_seconds = 0;
  double nonzeros = 0;
  double flops = 0;
  double log_determinant = 0;  // the same for every order
};

Outcome factor_with_rise(const BlockProblem& problem) {
  const std::vector<rise::detail::SparseRows<double>> rows = problem.rows();
  Outcome outcome;
  const double start = thread_seconds();
  std::vector<rise::Span<int>> patterns(rows.size());
  std::transform(rows.begin(), rows.end(), patterns.begin(), [](const auto& group) { return group.blocks; });
  const std::vector<int> order = rise::detail::fill_reducing_order(problem.dimensions, patterns, {});
  outcome.ordering_seconds = thread_seconds() - start;

  std::vector<BlockProblem::Group> R(problem.dimensions.size());
  const auto keep = [&](const rise::detail::FactoredRow<double>& row) {
    const int dimension = problem.dimensions[row.block];
    BlockProblem::Group& copy = R[row.block];
    copy.blocks.assign(row.blocks.begin(), row.blocks.end());
    copy.width = row.width;
    copy.values.reserve(dimension * row.width);
    copy.rhs.resize(dimension);
    for (int i = 0; i < dimension; ++i) {
      copy.values.insert(copy.values.end(), row.values + i * row.stride, row.values + i * row.stride + row.width);
      copy.rhs[i] = row.rhs[i * row.rhs_stride];
    }
  };
  const rise::detail::SparseQrSummary summary = sparse_block_qr(problem.dimensions, rows, order, keep);
  outcome.seconds = thread_seconds() - start;
  outcome.nonzeros = static_cast<double>(summary.nonzeros);
  outcome.flops = summary.flops;
  for (const BlockProblem::Group& row : R) {
    for (std::size_t i = 0; i < row.rhs.size(); ++i) {
      outcome.log_determinant += std::log(row.values[i * row.width + i]);
    }
  }
  return outcome;
}

#ifdef RISE_HAVE_SPQR
class SuiteSparseProblem {
 public:
  explicit SuiteSparseProblem(const BlockProblem& problem) {
    cholmod_l_start(&common_);
    common_.SPQR_nthreads = 1;
    std::vector<Index> offsets(problem.dimensions.size() + 1);
    std::partial_sum(problem.dimensions.begin(), problem.dimensions.end(), offsets.begin() + 1);
    std::size_t rows = 0;
    std::size_t entries = 0;
    for (const BlockProblem::Group& group : problem.groups) {
      rows += group.rhs.size();
      entries += group.values.size();
    }
    cholmod_triplet* triplets = cholmod_l_allocate_triplet(rows, offsets.back(), entries, 0, CHOLMOD_REAL, &common_);
    b_ = cholmod_l_zeros(rows, 1, CHOLMOD_REAL, &common_);
    Index row = 0;
    for (const BlockProblem::Group& group : problem.groups) {
      const double* value = group.values.data();
      for (const double rhs : group.rhs) {
        for (const int block : group.blocks) {
          for (Index column = offsets[block]; column < offsets[block + 1]; ++column, ++value) {
            if (*value != 0) {
              static_cast<Index*>(triplets->i)[triplets->nnz] = row;
              static_cast<Index*>(triplets->j)[triplets->nnz] = column;
              static_cast<double*>(triplets->x)[triplets->nnz++] = *value;
            }
          }
        }
        static_cast<double*>(b_->x)[row++] = rhs;
      }
    }
    A_ = cholmod_l_triplet_to_sparse(triplets, 0, &common_);
    cholmod_l_free_triplet(&triplets, &common_);
  }
  SuiteSparseProblem(const SuiteSparseProblem&) = delete;
  SuiteSparseProblem& operator=(const SuiteSparseProblem&) = delete;
  ~SuiteSparseProblem() {
    cholmod_l_free_sparse(&A_, &common_);
    cholmod_l_free_dense(&b_, &common_);
    cholmod_l_finish(&common_);
  }

  /// Q is not kept, and the rank is not estimated.
  Outcome factor(int ordering) {
    const auto columns = static_cast<Index>(A_->ncol);
    cholmod_dense* rotated_b = nullptr;
    cholmod_sparse* R = nullptr;
    Index* permutation = nullptr;
    Outcome outcome;
    const double start = thread_seconds();
    SuiteSparseQR<double>(ordering, SPQR_NO_TOL, columns, A_, b_, &rotated_b, &R, &permutation, &common_);
    if (R == nullptr) {
      return outcome;  // This order is not installed.
    }
    outcome.seconds = thread_seconds() - start;
    outcome.nonzeros = static_cast<double>(cholmod_l_nnz(R, &common_));
    for (Index column = 0; column < columns; ++column) {
      const Index diagonal = static_cast<const Index*>(R->p)[column + 1] - 1;
      outcome.log_determinant += std::log(std::abs(static_cast<const double*>(R->x)[diagonal]));
    }
    cholmod_l_free_dense(&rotated_b, &common_);
    cholmod_l_free_sparse(&R, &common_);
    cholmod_l_free(columns, sizeof(Index), permutation, &common_);
    return outcome;
  }

 private:
  using Index = SuiteSparse_long;

  cholmod_common common_{};
  cholmod_sparse* A_ = nullptr;
  cholmod_dense* b_ = nullptr;
};

// SuiteSparseQR gets the best time and, apart from that, the least fill that any of its orders gives.
void compare_with_suitesparse(benchmark::State& state, const BlockProblem& problem, const Outcome& own) {
  SuiteSparseProblem peer(problem);
  double seconds = std::numeric_limits<double>::infinity();
  double nonzeros = seconds;
  for (const int ordering : {SPQR_ORDERING_COLAMD, SPQR_ORDERING_AMD, SPQR_ORDERING_METIS}) {
    for (int run = 0; run < state.iterations(); ++run) {
      const Outcome outcome = peer.factor(ordering);
      if (outcome.nonzeros == 0) {
        break;
      }
      if (!(std::abs(outcome.log_determinant - own.log_determinant) < 1e-4)) {
        return state.SkipWithError("the peer found another factor");
      }
      seconds = std::min(seconds, outcome.seconds);
      nonzeros = std::min(nonzeros, outcome.nonzeros);
      if (outcome.seconds > 1.5 * seconds) {
        break;
      }
    }
  }
  state.counters["spqr_ms"] = 1e3 * seconds;
  state.counters["times_spqr"] = seconds / own.seconds;
  state.counters["fill_to_spqr"] = own.nonzeros / nonzeros;
}
#endif

void factor(benchmark::State& state, const std::function<BlockProblem()>& make_problem) {
  const BlockProblem problem = make_problem();
  Outcome best;
  for ([[maybe_unused]] auto iteration : state) {
    const Outcome outcome = factor_with_rise(problem);
    state.SetIterationTime(outcome.seconds);
    best = outcome.seconds < best.seconds ? outcome : best;
  }
  state.counters["columns"] = std::accumulate(problem.dimensions.begin(), problem.dimensions.end(), 0);
  state.counters["nonzeros"] = best.nonzeros;
  state.counters["best_ms"] = 1e3 * best.seconds;
  state.counters["order_ms"] = 1e3 * best.ordering_seconds;
  state.counters["GFLOP"] = 1e-9 * best.flops;
#ifdef RISE_HAVE_SPQR
  compare_with_suitesparse(state, problem, best);
#endif
}

void add_problem(const std::string& name, const std::function<BlockProblem()>& make_problem) {
  benchmark::RegisterBenchmark(name.c_str(), factor, make_problem)
      ->UseManualTime()
      ->Iterations(3)
      ->Unit(benchmark::kMillisecond);
}

}  // namespace

int main(int argc, char** argv) try {
  benchmark::Initialize(&argc, argv);
#ifdef RISE_HAVE_OPENBLAS
  openblas_set_num_threads(1);
#endif
  for (int argument = 1; argument < argc; ++argument) {
    const std::filesystem::path path = argv[argument];
    add_problem(path.stem().string(), [path] { return rise::benchmarks::read_problem(path); });
  }
  if (argc == 1) {
    add_problem("pose_graph_2d", [] { return ProblemGenerator().pose_graph(100000, 3, 250); });
    add_problem("pose_graph_3d", [] { return ProblemGenerator().pose_graph(10000, 6, 60); });
    add_problem("map_update", [] { return ProblemGenerator().map_update(400, 40, 20); });
  }
  benchmark::RunSpecifiedBenchmarks();
  benchmark::Shutdown();
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "sparse_qr_benchmark: %s\n", error.what());
  return 2;
}
