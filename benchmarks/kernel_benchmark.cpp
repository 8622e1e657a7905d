// The dense kernels beside their peers, in one process and on one thread. See docs/measurements/solvers.md.
//
// Every run starts from a fresh copy of the problem, which is not timed. The counters give the best time of each.

#include <benchmark/benchmark.h>

#include <Eigen/Core>
#include <Eigen/QR>
#include <algorithm>
#include <chrono>
#include <cmath>
#include <limits>
#include <numeric>
#include <string>
#include <type_traits>
#include <vector>

#include "rise/linalg/detail/dense/givens.hpp"
#include "rise/linalg/detail/dense/qr_kernel.hpp"

#ifdef RISE_HAVE_OPENBLAS
// NOLINTBEGIN(readability-identifier-naming): LAPACK's names
extern "C" {
void stpqrt_(const int* m, const int* n, const int* l, const int* nb, float* a, const int* lda, float* b,
             const int* ldb, float* t, const int* ldt, float* work, int* info);
void dtpqrt_(const int* m, const int* n, const int* l, const int* nb, double* a, const int* lda, double* b,
             const int* ldb, double* t, const int* ldt, double* work, int* info);
void openblas_set_num_threads(int count);
char* openblas_get_corename();
}
// NOLINTEND(readability-identifier-naming)
#endif

namespace {

using rise::detail::KernelWorkspace;
using rise::detail::RowMatrix;

template <typename Scalar>
using Matrix = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic>;

class BestTime {
 public:
  /// Returns this run's seconds.
  template <typename Work>
  double measure(const Work& work) {
    const auto start = std::chrono::steady_clock::now();
    work();
    benchmark::ClobberMemory();
    const double seconds = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
    best_s_ = std::min(best_s_, seconds);
    return seconds;
  }

  double microseconds() const { return 1e6 * best_s_; }

 private:
  double best_s_ = std::numeric_limits<double>::infinity();
};

template <typename Scalar>
RowMatrix<Scalar> random_rows(int rows, int columns) {
  RowMatrix<Scalar> matrix(rows, columns);
  matrix.map().setRandom();
  return matrix;
}

template <typename Scalar>
RowMatrix<Scalar> random_triangle(int rows, int columns) {
  RowMatrix<Scalar> triangle = random_rows<Scalar>(rows, columns);
  for (int i = 0; i < rows; ++i) {
    std::fill_n(triangle.row(i), i, Scalar(0));
    triangle(i, i) += 4;
  }
  return triangle;
}

// A problem for either kernel, and the copy of it that the kernel overwrites.
template <typename Scalar>
struct KernelProblem {
  RowMatrix<Scalar> triangle;
  RowMatrix<Scalar> rows;
  RowMatrix<Scalar> result{};
  RowMatrix<Scalar> remainder{};
  KernelWorkspace<Scalar> workspace{};
  BestTime time{};
  double flops = 0;
  double last_seconds = 0;

  template <typename Kernel>
  void run(Kernel kernel, const int* first_columns = nullptr) {
    result = triangle;
    remainder = rows;
    last_seconds = time.measure([&] { flops = kernel(result, remainder, first_columns, workspace); });
  }

  void report(benchmark::State& state) const {
    state.counters["best_us"] = time.microseconds();
    state.counters["GFLOPS"] = 1e-3 * flops / time.microseconds();
  }

  // A peer's R differs from the kernel's in the signs of its rows alone.
  void check(benchmark::State& state, const Matrix<Scalar>& peer) const {
    for (int i = 0; i < result.rows(); ++i) {
      if (!(std::abs(std::abs(peer(i, i)) - result(i, i)) < Scalar(1e-3) * result(i, i))) {
        return state.SkipWithError("the peer found another factor");
      }
    }
  }
};

#ifdef RISE_HAVE_OPENBLAS
// LAPACK's routine for the same job, at one block size.
template <typename Scalar>
struct Tpqrt {
  int block_size;
  Matrix<Scalar> triangle{};
  Matrix<Scalar> rows{};
  Matrix<Scalar> scratch{};
  BestTime time{};

  void run(const Matrix<Scalar>& stack) {
    const auto n = static_cast<int>(stack.cols());
    const int m = static_cast<int>(stack.rows()) - n;
    const int trapezoid_rows = 0;
    int info = 0;
    triangle = stack.topRows(n);
    rows = stack.bottomRows(m);
    scratch.resize(block_size * n, 2);
    const auto call = [&](auto routine) {
      routine(&m, &n, &trapezoid_rows, &block_size, triangle.data(), &n, rows.data(), &m, scratch.col(0).data(),
              &block_size, scratch.col(1).data(), &info);
    };
    if constexpr (std::is_same_v<Scalar, float>) {
      time.measure([&] { call(stpqrt_); });
    } else {
      time.measure([&] { call(dtpqrt_); });
    }
  }
};
#endif

// A few runs in a row warm the caches.
template <typename Work>
void take_turn(const Work& work) {
  for (int run = 0; run < 3; ++run) {
    work();
  }
}

// m rows into an n x n triangle, beside LAPACK's tpqrt at its best block size and Eigen's QR of the stack. They take
// turns, so that all see the same clock speeds.
template <typename Scalar>
void against_peers(benchmark::State& state) {
  const auto n = static_cast<int>(state.range(0));
  const auto m = static_cast<int>(state.range(1));
  KernelProblem<Scalar> problem{random_triangle<Scalar>(n, n), random_rows<Scalar>(m, n)};
  Matrix<Scalar> stack(n + m, n);
  stack << problem.triangle.map(), problem.rows.map();
  Eigen::HouseholderQR<Matrix<Scalar>> eigen_qr(n + m, n);
  BestTime eigen_time;
#ifdef RISE_HAVE_OPENBLAS
  std::vector<Tpqrt<Scalar>> peers = {{2}, {4}, {8}, {12}, {16}, {24}, {32}, {48}};
#endif
  for ([[maybe_unused]] auto iteration : state) {
    take_turn([&] { eigen_time.measure([&] { eigen_qr.compute(stack); }); });
#ifdef RISE_HAVE_OPENBLAS
    for (Tpqrt<Scalar>& peer : peers) {
      take_turn([&] { peer.run(stack); });
    }
#endif
    take_turn([&] { problem.run(rise::detail::eliminate_rows<Scalar>); });
    state.SetIterationTime(problem.last_seconds);
  }
  problem.report(state);
  problem.check(state, eigen_qr.matrixQR());
  state.counters["eigen_us"] = eigen_time.microseconds();
#ifdef RISE_HAVE_OPENBLAS
  const Tpqrt<Scalar>& best = *std::min_element(peers.begin(), peers.end(), [](const auto& a, const auto& b) {
    return a.time.microseconds() < b.time.microseconds();
  });
  problem.check(state, best.triangle);
  state.counters["tpqrt_block"] = best.block_size;
  state.counters["tpqrt_us"] = best.time.microseconds();
  state.counters["times_tpqrt"] = best.time.microseconds() / problem.time.microseconds();
#endif
}

// m rows into an n x w triangle, in the shapes that the frontend and the backend have.
template <typename Scalar>
void eliminate(benchmark::State& state) {
  const auto n = static_cast<int>(state.range(0));
  const auto w = static_cast<int>(state.range(1));
  const auto m = static_cast<int>(state.range(2));
  KernelProblem<Scalar> problem{random_triangle<Scalar>(n, w), random_rows<Scalar>(m, w)};
  for ([[maybe_unused]] auto iteration : state) {
    problem.run(rise::detail::eliminate_rows<Scalar>);
    state.SetIterationTime(problem.last_seconds);
  }
  problem.report(state);
}

// k columns move to the front of m triangular rows of width w.
template <typename Scalar>
void rotate(benchmark::State& state) {
  const auto k = static_cast<int>(state.range(0));
  const auto w = static_cast<int>(state.range(1));
  const auto m = static_cast<int>(state.range(2));
  KernelProblem<Scalar> problem{RowMatrix<Scalar>(k, w), random_rows<Scalar>(m, w)};
  std::vector<int> first_columns(m);
  std::iota(first_columns.begin(), first_columns.end(), k);
  for (int i = 0; i < m; ++i) {
    std::fill_n(problem.rows.row(i) + k, i, Scalar(0));
  }
  for ([[maybe_unused]] auto iteration : state) {
    problem.run(rise::detail::rotate_rows_into<Scalar>, first_columns.data());
    state.SetIterationTime(problem.last_seconds);
  }
  problem.report(state);
}

void timed_by_hand(benchmark::internal::Benchmark* suite) { suite->UseManualTime()->Unit(benchmark::kMicrosecond); }

void peer_shapes(benchmark::internal::Benchmark* suite) {
  suite->Apply(timed_by_hand)->ArgNames({"n", "m"})->ArgsProduct({{96, 192, 384}, {80}})->Iterations(50);
}

void update_shapes(benchmark::internal::Benchmark* suite) {
  suite->Apply(timed_by_hand)->ArgNames({"n", "w", "m"});
  suite->Args({3, 64, 20})->Args({6, 300, 200})->Args({30, 240, 15})->Args({240, 241, 6})->Args({150, 700, 80});
  suite->Args({300, 700, 200})->Args({4500, 4501, 1200});
}

void marginalization_shapes(benchmark::internal::Benchmark* suite) {
  suite->Apply(timed_by_hand)->ArgNames({"k", "w", "m"});
  suite->Args({3, 240, 220})->Args({15, 240, 220})->Args({15, 500, 220})->Args({60, 300, 220});
}

BENCHMARK_TEMPLATE(against_peers, float)->Apply(peer_shapes);
BENCHMARK_TEMPLATE(against_peers, double)->Apply(peer_shapes);
BENCHMARK_TEMPLATE(eliminate, float)->Apply(update_shapes);
BENCHMARK_TEMPLATE(eliminate, double)->Apply(update_shapes);
BENCHMARK_TEMPLATE(rotate, float)->Apply(marginalization_shapes);
BENCHMARK_TEMPLATE(rotate, double)->Apply(marginalization_shapes);

}  // namespace

int main(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  if (benchmark::ReportUnrecognizedArguments(argc, argv)) {
    return 2;
  }
  benchmark::AddCustomContext("vector_bits", std::to_string(8 * rise::detail::kVectorBytes));
#ifdef RISE_HAVE_OPENBLAS
  openblas_set_num_threads(1);
  benchmark::AddCustomContext("openblas_core", openblas_get_corename());
#endif
  benchmark::RunSpecifiedBenchmarks();
  benchmark::Shutdown();
  return 0;
}
