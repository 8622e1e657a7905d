#pragma once

// Block-sparse least-squares problems for the sparse QR: recorded from runs, or made up in the shapes of SLAM.

#include <algorithm>
#include <array>
#include <cstddef>
#include <filesystem>
#include <fstream>
#include <map>
#include <numeric>
#include <random>
#include <utility>
#include <vector>

#include "rise/error.hpp"
#include "rise/linalg/detail/sparse/sparse_block_qr.hpp"

namespace rise::benchmarks {

struct BlockProblem {
  struct Group {
    std::vector<int> blocks;
    int width = 0;
    std::vector<double> values;
    std::vector<double> rhs;
  };

  std::vector<int> dimensions;
  std::vector<Group> groups;

  int add_block(int dimension) {
    dimensions.push_back(dimension);
    return static_cast<int>(dimensions.size()) - 1;
  }

  /// Adds rows of zeros.
  Group& add_group(std::vector<int> blocks, int rows) {
    const int width =
        std::accumulate(blocks.begin(), blocks.end(), 0, [&](int sum, int b) { return sum + dimensions[b]; });
    return groups.emplace_back(
        Group{std::move(blocks), width, std::vector<double>(rows * width), std::vector<double>(rows)});
  }

  std::vector<detail::SparseRows<double>> rows() const {
    std::vector<detail::SparseRows<double>> views;
    views.reserve(groups.size());
    for (const Group& group : groups) {
      views.push_back(
          {group.blocks, static_cast<int>(group.rhs.size()), group.values.data(), group.width, group.rhs.data()});
    }
    return views;
  }
};

/// The file is a scratch file, in this machine's byte order: a sequence of arrays, each after its length.
inline void write_problem(const std::filesystem::path& path, const BlockProblem& problem) {
  std::ofstream file(path, std::ios::binary);
  const auto write = [&](const auto& array) {
    const std::size_t size = array.size();
    file.write(reinterpret_cast<const char*>(&size), sizeof(size));
    file.write(reinterpret_cast<const char*>(array.data()), static_cast<std::streamsize>(size * sizeof(array[0])));
  };
  write(problem.dimensions);
  for (const BlockProblem::Group& group : problem.groups) {
    write(group.blocks);
    write(group.values);
    write(group.rhs);
  }
  if (!file.flush()) {
    throw Error("cannot write " + path.string());
  }
}

inline BlockProblem read_problem(const std::filesystem::path& path) {
  const std::size_t file_bytes = std::filesystem::file_size(path);
  std::ifstream file(path, std::ios::binary);
  const auto require = [&](bool condition) {
    if (!condition) {
      throw InputError(path.string() + " is not a problem that record_backend wrote");
    }
  };
  const auto read = [&](auto& array) {
    std::size_t size = 0;
    require(file.read(reinterpret_cast<char*>(&size), sizeof(size)) && size <= file_bytes / sizeof(array[0]));
    array.resize(size);
    require(!file.read(reinterpret_cast<char*>(array.data()), static_cast<std::streamsize>(size * sizeof(array[0])))
                 .fail());
  };
  BlockProblem problem;
  read(problem.dimensions);
  while (file.peek() != std::ifstream::traits_type::eof()) {
    BlockProblem::Group& group = problem.groups.emplace_back();
    read(group.blocks);
    read(group.values);
    read(group.rhs);
    for (const int block : group.blocks) {
      require(static_cast<std::size_t>(block) < problem.dimensions.size() && problem.dimensions[block] > 0);
      group.width += problem.dimensions[block];
    }
    require(group.values.size() == group.rhs.size() * group.width);
  }
  return problem;
}

class ProblemGenerator {
 public:
  /// A walk on a square grid, with an edge to the last visit of each cell.
  BlockProblem pose_graph(int poses, int dimension, int grid_side) && {
    std::map<std::array<int, 2>, int> last_visit;
    std::array<int, 2> cell = {grid_side / 2, grid_side / 2};
    int direction = 0;
    add_dense({problem_.add_block(dimension)}, dimension);
    for (int pose = 1; pose < poses; ++pose) {
      add_dense({pose - 1, problem_.add_block(dimension)}, dimension);
      direction = random_() % 5 == 0 ? static_cast<int>(random_() % 4) : direction;
      int& coordinate = cell[direction / 2];
      coordinate = std::clamp(coordinate + (direction % 2 == 0 ? 1 : -1), 0, grid_side - 1);
      if (const int earlier = std::exchange(last_visit[cell], pose); earlier > 0 && random_() % 3 == 0) {
        add_dense({earlier, pose}, dimension);
      }
    }
    return std::move(problem_);
  }

  /// A dense triangle of landmarks, and new rows on a part of them: a chain of keyframes, and groups on landmarks
  /// alone.
  BlockProblem map_update(int landmarks, int keyframes, int groups) && {
    problem_.dimensions.assign(landmarks, 3);
    for (int landmark = 0; landmark < landmarks; ++landmark) {
      std::vector<int> blocks(landmarks - landmark);
      std::iota(blocks.begin(), blocks.end(), landmark);
      add_factor_row(std::move(blocks));
    }
    std::vector<int> route(landmarks);
    std::iota(route.begin(), route.end(), 0);
    std::shuffle(route.begin(), route.end(), random_);
    const auto in_view = [&](int position) {
      return std::vector<int>(route.begin() + position, route.begin() + position + kLandmarksInView);
    };
    for (int keyframe = 0; keyframe < keyframes; ++keyframe) {
      problem_.add_block(6);
      problem_.add_block(9);
    }
    const auto block_count = static_cast<int>(problem_.dimensions.size());
    for (int block = landmarks; block < block_count; ++block) {
      std::vector<int> blocks = in_view(block - landmarks);
      for (int later = std::min(block + kWindowBlocks, block_count) - 1; later >= block; --later) {
        blocks.insert(blocks.begin(), later);
      }
      if (block % 8 == 0) {
        add_dense(blocks, 30);
      }
      add_factor_row(std::move(blocks));
    }
    for (int group = 0; group < groups; ++group) {
      add_dense(in_view(2 * group), 150);
    }
    return std::move(problem_);
  }

 private:
  static constexpr int kLandmarksInView = 100;
  static constexpr int kWindowBlocks = 20;

  BlockProblem::Group& add_dense(std::vector<int> blocks, int rows) {
    BlockProblem::Group& group = problem_.add_group(std::move(blocks), rows);
    const auto entry = [&] { return std::uniform_real_distribution<double>(-1, 1)(random_); };
    std::generate(group.values.begin(), group.values.end(), entry);
    std::generate(group.rhs.begin(), group.rhs.end(), entry);
    return group;
  }

  // Triangular in its first block, and dominated by its diagonal enough to be well conditioned.
  void add_factor_row(std::vector<int> blocks) {
    const int rows = problem_.dimensions[blocks.front()];
    BlockProblem::Group& group = add_dense(std::move(blocks), rows);
    for (int i = 0; i < rows; ++i) {
      std::fill_n(&group.values[i * group.width], i, 0.0);
      group.values[i * group.width + i] = 30;
    }
  }

  std::mt19937 random_{1};
  BlockProblem problem_;
};

}  // namespace rise::benchmarks
