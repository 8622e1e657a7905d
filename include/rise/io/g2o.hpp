#pragma once

/// @file
/// Pose graphs in g2o's text format. This header needs only Eigen.

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <variant>
#include <vector>

#include "rise/io/detail/files.hpp"
#include "rise/io/detail/text/line_reader.hpp"
#include "rise/io/detail/text/numbers.hpp"
#include "rise/io/detail/text/text.hpp"
#include "rise/slam/pose_graph.hpp"

namespace rise::io {

/// The most vertex and edge lines that a g2o file may have.
inline constexpr std::size_t kMaxG2oElements = 1'000'000;

/// A graph in the plane or in space.
using AnyPoseGraph = std::variant<PoseGraph<2>, PoseGraph<3>>;

namespace detail {

template <int Dimension>
inline constexpr std::string_view kVertexTag = Dimension == 2 ? "VERTEX_SE2" : "VERTEX_SE3:QUAT";
template <int Dimension>
inline constexpr std::string_view kEdgeTag = Dimension == 2 ? "EDGE_SE2" : "EDGE_SE3:QUAT";

class G2oParser {
 public:
  explicit G2oParser(LineReader lines) : lines_(std::move(lines)) {}

  AnyPoseGraph parse() {
    if (!next_element()) throw InputError(lines_.name() + " has no edges; it is empty, or not a g2o file");
    if (has_tag_of<3>()) return parse_graph<3>();
    return parse_graph<2>();
  }

  std::optional<Key> fixed() const { return fixed_; }

 private:
  [[noreturn]] void fail(const std::string& cause) const { lines_.fail(lines_.line_number(), cause); }

  template <int Dimension>
  bool has_tag_of() const {
    return fields_.front() == kVertexTag<Dimension> || fields_.front() == kEdgeTag<Dimension>;
  }

  /// Splits the next vertex or edge line into fields.
  bool next_element() {
    for (std::string_view line; lines_.read(line);) {
      fields_.clear();
      for (line = trim(line.substr(0, line.find('#'))); !line.empty();
           line = trim(line.substr(fields_.back().size()))) {
        fields_.push_back(line.substr(0, line.find_first_of(" \t")));
      }
      if (fields_.empty()) continue;
      if (has_tag_of<2>() || has_tag_of<3>()) return true;
      if (starts_with(fields_.front(), "PARAMS_")) continue;  // Only edges of other kinds refer to them.
      if (fields_.front() != "FIX") {
        fail("unknown tag " + excerpt(fields_.front()) +
             "; the tags are VERTEX_SE2, EDGE_SE2, VERTEX_SE3:QUAT, EDGE_SE3:QUAT and FIX");
      }
      // One fixed pose only chooses the frame. A second would change the problem.
      for (std::size_t field = 1; field < fields_.size(); ++field) {
        if (fixed_.value_or(id(field)) != id(field)) fail("a second pose is fixed; fix at most one");
        fixed_ = id(field);
        first_lines_.emplace(id(field), lines_.line_number());
      }
    }
    return false;
  }

  void require_values(std::size_t count) const {
    if (fields_.size() == count + 1) return;
    fail(std::string(fields_.front()) + " has " + std::to_string(fields_.size() - 1) + " values; it needs " +
         std::to_string(count));
  }

  Key id(std::size_t field) const {
    const std::optional<Key> value = parse_plain<Key>(fields_[field]);
    if (!value) fail(excerpt(fields_[field]) + " is not an id; ids are whole numbers from 0");
    return *value;
  }

  double number(std::size_t field) const {
    constexpr double kLargest = 1e30;
    const std::optional<double> value = parse_number(fields_[field]);
    if (!value || !(std::abs(*value) <= kLargest)) {
      fail(excerpt(fields_[field]) + " is not a number between -1e30 and 1e30");
    }
    return *value;
  }

  template <int Dimension>
  typename PoseGraph<Dimension>::Pose pose(std::size_t field) const {
    typename PoseGraph<Dimension>::Pose result = PoseGraph<Dimension>::Pose::Identity();
    for (int axis = 0; axis < Dimension; ++axis) result.translation()(axis) = number(field++);
    if constexpr (Dimension == 2) {
      result.linear() = Eigen::Rotation2Dd(number(field)).toRotationMatrix();
    } else {
      Eigen::Quaterniond rotation;
      for (double& coefficient : rotation.coeffs()) coefficient = number(field++);
      if (std::abs(rotation.norm() - 1) > 0.05) {
        fail("the quaternion has length " + format_fixed(rotation.norm(), 3) + "; write a unit one, as qx qy qz qw");
      }
      result.linear() = rotation.normalized().toRotationMatrix();
    }
    return result;
  }

  /// An edge may leave directions unmeasured, such as the angle. They get a weight that is far too small to matter.
  template <typename Information>
  static void weigh_unmeasured_directions(Information& information) {
    constexpr double kShare = 1e-12;
    if (rise::detail::Cholesky<Information::RowsAtCompileTime>(information).is_positive_definite()) return;
    information.diagonal().array() += kShare * information.diagonal().maxCoeff();
  }

  template <int Dimension>
  PoseGraph<Dimension> parse_graph() {
    constexpr std::size_t kPoseValues = Dimension == 2 ? 3 : 7;
    constexpr int kSize = PoseGraph<Dimension>::Information::RowsAtCompileTime;
    PoseGraph<Dimension> graph;
    do {
      if (!has_tag_of<Dimension>()) fail("the file mixes poses in the plane and in space; keep one kind");
      if (graph.poses.size() + graph.edges.size() == kMaxG2oElements) {
        fail("the graph has more than the limit of " + std::to_string(kMaxG2oElements) + " vertices and edges");
      }
      if (fields_.front() == kVertexTag<Dimension>) {
        require_values(1 + kPoseValues);
        if (!graph.poses.emplace(id(1), pose<Dimension>(2)).second) {
          fail("pose " + std::to_string(id(1)) + " has a second vertex line");
        }
      } else {
        require_values(2 + kPoseValues + kSize * (kSize + 1) / 2);
        typename PoseGraph<Dimension>::Edge edge{id(1), id(2), pose<Dimension>(3)};
        std::size_t field = 3 + kPoseValues;
        for (int row = 0; row < kSize; ++row) {
          for (int column = row; column < kSize; ++column) {
            edge.information(row, column) = edge.information(column, row) = number(field++);
          }
        }
        weigh_unmeasured_directions(edge.information);
        if (const std::string fault = rise::detail::edge_fault(edge); !fault.empty()) fail(fault);
        graph.edges.push_back(edge);
        first_lines_.emplace(edge.to, lines_.line_number());
      }
      first_lines_.emplace(id(1), lines_.line_number());
    } while (next_element());

    if (graph.edges.empty()) throw InputError(lines_.name() + " has no edges, only vertices");
    const std::map<Key, int> places = rise::detail::arrival_places(graph);
    for (const auto& [pose_id, line] : first_lines_) {
      if (places.count(pose_id) == 0) lines_.fail(line, rise::detail::disconnection(pose_id, places.begin()->first));
    }
    return graph;
  }

  LineReader lines_;
  std::vector<std::string_view> fields_;
  std::map<Key, std::size_t> first_lines_;
  std::optional<Key> fixed_;
};

template <int Dimension>
std::string g2o_values(const typename PoseGraph<Dimension>::Pose& pose) {
  std::string text;
  for (int axis = 0; axis < Dimension; ++axis) text += ' ' + format_exact(pose.translation()(axis));
  if constexpr (Dimension == 2) {
    text += ' ' + format_exact(std::atan2(pose(1, 0), pose(0, 0)));
  } else {
    const Eigen::Quaterniond rotation(Eigen::Matrix3d(pose.linear()));
    for (const double coefficient : rotation.coeffs()) text += ' ' + format_exact(coefficient);
  }
  return text;
}

}  // namespace detail

/// Reads a connected graph of VERTEX_SE2 and EDGE_SE2 lines, or of VERTEX_SE3:QUAT and EDGE_SE3:QUAT lines, in any
/// order. Vertex lines may be missing. `#` starts a comment. `fixed`, if it is given, gets the pose that FIX names.
/// @throws InputError with the line and the cause.
inline AnyPoseGraph read_g2o(const std::filesystem::path& path, std::optional<Key>* fixed = nullptr) {
  detail::G2oParser parser{detail::LineReader(path)};
  AnyPoseGraph graph = parser.parse();
  if (fixed != nullptr) *fixed = parser.fixed();
  return graph;
}

/// Writes a vertex line for each of the graph's poses, then its edges.
template <int Dimension>
void write_g2o(const std::filesystem::path& path, const PoseGraph<Dimension>& graph) {
  detail::OutputFile file(path);
  for (const auto& [id, pose] : graph.poses) {
    file.write(detail::kVertexTag<Dimension>);
    file.write_line(' ' + std::to_string(id) + detail::g2o_values<Dimension>(pose));
  }
  for (const auto& edge : graph.edges) {
    file.write(detail::kEdgeTag<Dimension>);
    file.write(' ' + std::to_string(edge.from) + ' ' + std::to_string(edge.to));
    file.write(detail::g2o_values<Dimension>(edge.T_from_to));
    for (Eigen::Index row = 0; row < edge.information.rows(); ++row) {
      for (Eigen::Index column = row; column < edge.information.cols(); ++column) {
        file.write(' ' + detail::format_exact(edge.information(row, column)));
      }
    }
    file.write("\n");
  }
  file.close();
}

}  // namespace rise::io
