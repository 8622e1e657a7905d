#pragma once

/// @file
/// Finds what is fixed to the camera, such as a bonnet, a landing gear or a caption: texture that stays where it is in
/// the image while the camera turns. Tracks on it would say that the rig stands still.

#include <Eigen/Core>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <opencv2/core.hpp>
#include <opencv2/imgproc.hpp>
#include <optional>
#include <vector>

#include "rise/vi/camera.hpp"
#include "rise/vision/detail/motion/camera_attitude.hpp"
#include "rise/vision/detail/tracking/patch_alignment.hpp"
#include "rise/vision/detail/tracking/pyramid.hpp"

namespace rise::vision::detail {

/// Compares the cells of an image with those of an earlier one.
class BodyDetector {
 public:
  explicit BodyDetector(const Camera& camera)
      : focal_px_(camera.fx),
        evidence_(cv::Mat1b::zeros((camera.height_px - 4) / kCellPx, (camera.width_px - 4) / kCellPx)),
        covered_(evidence_.clone()) {
    for (int row = 0; row < evidence_.rows; ++row) {
      for (int column = 0; column < evidence_.cols; ++column) {
        const Eigen::Vector2d center = kCellPx * Eigen::Vector2d(column + 0.5, row + 0.5);
        bearings_.push_back(camera.unproject(center).value_or(Eigen::Vector3d::Zero()));
      }
    }
  }

  bool covers(const Eigen::Vector2d& pixel) const {
    return covered_(std::min(static_cast<int>(pixel.y()) / kCellPx, covered_.rows - 1),
                    std::min(static_cast<int>(pixel.x()) / kCellPx, covered_.cols - 1)) != 0;
  }

  /// Takes the next image.
  void observe(Nanoseconds time_ns, const Pyramid& pyramid, const CameraAttitude& attitude) {
    const cv::Mat& image = pyramid.image(kLevel);
    if (!reference_.empty()) {
      const double age_s = to_seconds(time_ns - reference_ns_);
      const Eigen::Matrix3d R_new_old = attitude.R_new_old(time_ns, reference_ns_);
      const double min_turn_rad =
          kMinTurnPx / focal_px_ + std::min(attitude.filter().bias_sigma_rad_s(), kMaxBiasRadS) * age_s;
      if (Eigen::AngleAxisd(R_new_old).angle() < min_turn_rad && age_s < kMaxAgeS) return;
      weigh(image, R_new_old, min_turn_rad);
    }
    image.copyTo(reference_);
    reference_ns_ = time_ns;
  }

 private:
  static constexpr std::size_t kLevel = 1;      // It has less noise, and a body that shakes by a pixel still stays.
  static constexpr int kCellPx = 16;            // At level 0: one patch.
  static constexpr double kMinTurnPx = 6;       // By which the turn would have moved a distant point.
  static constexpr double kMaxAgeS = 2;         // Of the earlier image. Slower turns are lost in the gyro's bias.
  static constexpr double kMaxBiasRadS = 0.03;  // Allowed for until the bias is learnt, which the body may prevent.
  static constexpr float kMaxShiftPx = 0.7F;    // At kLevel, of a cell that stays: a quarter of the turn.
  static constexpr float kMaxChangedCorrelation = 0.7F;  // Unrelated cells seldom reach it.
  static constexpr double kMinChangedShare = 0.2;        // Of all cells. If fewer changed, the gyro is wrong.
  static constexpr int kMaxEvidence = 4;                 // A reflection may hide the body for this many comparisons.
  // Of the 3 x 3 cells around one. When a camera circles a thing, the one point that it faces stays too.
  static constexpr int kMinCluster = 4;

  static constexpr int kSize = kCellPx >> kLevel;
  using Cell = Eigen::Array<float, kSize, kSize>;

  enum class Verdict { kStayed, kChanged, kUnknown };

  static Cell cell_at(const cv::Mat& image, int x, int y) {
    const Eigen::OuterStride<> stride(static_cast<Eigen::Index>(image.step1()));
    return Eigen::Map<const Cell, 0, Eigen::OuterStride<>>(image.ptr<float>(y) + x, stride);
  }

  /// A cell stayed if it changed less than a small shift in any direction would have changed it. So an edge, which may
  /// have slid along itself, never does.
  Verdict compare(const cv::Mat& image, int x, int y) const {
    Cell before = cell_at(reference_, x, y);
    Cell now = cell_at(image, x, y);
    const Cell by_x = cell_at(reference_, x + 1, y) - before;
    const Cell by_y = cell_at(reference_, x, y + 1) - before;
    const float factor = normalize_patch(before);
    normalize_patch(now);
    const float correlation = (before * now).sum();
    if (correlation < kMaxChangedCorrelation) return Verdict::kChanged;
    const float xx = (by_x - by_x.mean()).square().sum();
    const float yy = (by_y - by_y.mean()).square().sum();
    const float xy = ((by_x - by_x.mean()) * by_y).sum();
    const float weakest = factor * factor * (0.5F * (xx + yy) - std::hypot(0.5F * (xx - yy), xy));
    return 2 * (1 - correlation) < weakest * kMaxShiftPx * kMaxShiftPx ? Verdict::kStayed : Verdict::kUnknown;
  }

  void weigh(const cv::Mat& image, const Eigen::Matrix3d& R_new_old, double min_turn_rad) {
    std::vector<Verdict> verdicts;
    for (int row = 0; row < evidence_.rows; ++row) {
      for (int column = 0; column < evidence_.cols; ++column)
        verdicts.push_back(compare(image, column * kSize, row * kSize));
    }
    const auto changed = static_cast<double>(std::count(verdicts.begin(), verdicts.end(), Verdict::kChanged));
    const bool scene_moved = changed >= kMinChangedShare * static_cast<double>(verdicts.size());
    for (std::size_t cell = 0; cell < verdicts.size(); ++cell) {
      std::uint8_t& evidence = evidence_(static_cast<int>(cell));
      const bool turned = (R_new_old * bearings_[cell] - bearings_[cell]).norm() >= 0.5 * min_turn_rad;
      if (verdicts[cell] == Verdict::kChanged && evidence > 0) --evidence;
      if (verdicts[cell] == Verdict::kStayed && scene_moved && turned && evidence < kMaxEvidence) ++evidence;
    }
    cv::Mat neighbours;
    cv::boxFilter(cv::Mat(cv::min(evidence_, 1)), neighbours, -1, {3, 3}, {-1, -1}, false);
    // One cell more all round takes in the body's outline, where the scene slides behind it.
    cv::dilate((evidence_ > 0) & (neighbours >= kMinCluster), covered_, cv::Mat());
  }

  double focal_px_;
  std::vector<Eigen::Vector3d> bearings_;  // Of the cells, row by row.
  cv::Mat1b evidence_;
  cv::Mat1b covered_;
  cv::Mat reference_;
  Nanoseconds reference_ns_ = 0;
};

}  // namespace rise::vision::detail
