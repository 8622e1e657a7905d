// Runs RISE-SLAM on a sequence of tracks and saves three of its backend's problems for sparse_qr_benchmark: the first,
// the one that took the most flops, and the last.
//
//     record_backend SEQUENCE OUT_FOLDER

#include <algorithm>
#include <atomic>
#include <cstdio>
#include <exception>
#include <filesystem>
#include <string>
#include <vector>

#include "block_problem.hpp"
#include "rise/linalg/detail/sparse/sparse_block_qr.hpp"

namespace {

using rise::benchmarks::BlockProblem;

// Only the backend's thread writes here, and it is idle when main() reads.
struct Recording {
  BlockProblem first;
  BlockProblem costliest;
  BlockProblem last;
  double most_flops = 0;
  int runs = 0;

  void add(rise::Span<int> dimensions, const std::vector<rise::detail::SparseRows<float>>& groups, double flops) {
    last = {{dimensions.begin(), dimensions.end()}, {}};
    for (const rise::detail::SparseRows<float>& rows : groups) {
      BlockProblem::Group& group = last.add_group({rows.blocks.begin(), rows.blocks.end()}, rows.rows);
      for (int i = 0; i < rows.rows; ++i) {
        std::copy_n(rows.values + i * rows.stride, group.width, group.values.data() + i * group.width);
        group.rhs[i] = rows.rhs[i];
      }
    }
    if (runs++ == 0) {
      first = last;
    }
    if (flops >= most_flops) {
      most_flops = flops;
      costliest = last;
    }
  }
} recording;

}  // namespace

// This specialization listens in, so the library needs no hook. It must come before the headers that call it.
template <>
rise::detail::SparseQrSummary rise::detail::sparse_block_qr<float>(Span<int> block_dimensions,
                                                                   const std::vector<SparseRows<float>>& rows,
                                                                   Span<int> order,
                                                                   const MultifrontalQr<float>::Sink& sink,
                                                                   const std::atomic<bool>* cancel) {
  const SparseQrSummary summary = MultifrontalQr<float>(block_dimensions, rows, order, cancel).run(sink);
  const bool is_backend = cancel != nullptr;
  if (is_backend && !summary.cancelled && summary.deficient_block < 0) {
    recording.add(block_dimensions, rows, summary.flops);
  }
  return summary;
}

#include "rise/io/detail/run/player.hpp"
#include "rise/io/detail/run/track_source.hpp"
#include "rise/vi/system_definitions.hpp"

int main(int argc, char** argv) try {
  if (argc != 3) {
    throw rise::InputError("usage: record_backend SEQUENCE OUT_FOLDER");
  }
  const rise::io::Sequence sequence = rise::io::open_sequence(argv[1]);
  const std::filesystem::path folder = argv[2];
  std::filesystem::create_directories(folder);
  rise::io::detail::TrackSource frames({sequence.camera_table}, {});
  rise::VisualInertialSlam<float> system(sequence.calibration);
  rise::io::detail::Player(sequence, frames, false).play(system, [] { return true; });
  system.finish();
  if (recording.runs == 0) {
    throw rise::InputError("the backend never ran on " + sequence.name + ": choose a sequence with a loop");
  }
  rise::benchmarks::write_problem(folder / (sequence.name + "_first.bin"), recording.first);
  rise::benchmarks::write_problem(folder / (sequence.name + "_costliest.bin"), recording.costliest);
  rise::benchmarks::write_problem(folder / (sequence.name + "_last.bin"), recording.last);
  std::printf("%s: saved 3 of %d backend problems\n", sequence.name.c_str(), recording.runs);
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "record_backend: %s\n", error.what());
  return 2;
}
