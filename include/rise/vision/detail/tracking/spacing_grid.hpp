#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <vector>

namespace rise::vision::detail {

/// Tells whether a pixel is clear of those added so far, to keep features apart.
class SpacingGrid {
 public:
  SpacingGrid(int width_px, int height_px)
      : columns_(width_px / kCellPx + 1),
        rows_(height_px / kCellPx + 1),
        last_in_cell_(static_cast<std::size_t>(columns_) * static_cast<std::size_t>(rows_), kNone) {}

  void add(const Eigen::Vector2d& pixel) {
    std::size_t& last = last_in_cell_[cell(column_of(pixel.x()), row_of(pixel.y()))];
    entries_.push_back({pixel, last});
    last = entries_.size() - 1;
  }

  bool is_clear(const Eigen::Vector2d& pixel, double radius_px) const {
    for (int row = row_of(pixel.y() - radius_px); row <= row_of(pixel.y() + radius_px); ++row) {
      for (int column = column_of(pixel.x() - radius_px); column <= column_of(pixel.x() + radius_px); ++column) {
        for (std::size_t i = last_in_cell_[cell(column, row)]; i != kNone; i = entries_[i].previous) {
          if ((entries_[i].pixel - pixel).squaredNorm() < radius_px * radius_px) return false;
        }
      }
    }
    return true;
  }

 private:
  static constexpr int kCellPx = 24;  // About the usual radius. It affects only the speed.
  static constexpr std::size_t kNone = ~std::size_t{0};

  struct Entry {
    Eigen::Vector2d pixel;
    std::size_t previous;  // In the same cell.
  };

  int column_of(double x) const { return std::clamp(static_cast<int>(x / kCellPx), 0, columns_ - 1); }
  int row_of(double y) const { return std::clamp(static_cast<int>(y / kCellPx), 0, rows_ - 1); }
  std::size_t cell(int column, int row) const {
    return static_cast<std::size_t>(row) * static_cast<std::size_t>(columns_) + static_cast<std::size_t>(column);
  }

  int columns_;
  int rows_;
  std::vector<std::size_t> last_in_cell_;
  std::vector<Entry> entries_;
};

}  // namespace rise::vision::detail
