#pragma once

// Reads odometry and observations of landmarks in the plane. Each is in the frame of its first id, and ends with the
// upper triangle of its covariance:
//
//     ODOMETRY from to x y angle ...
//     LANDMARK pose landmark x y ...

#include <Eigen/Core>
#include <cmath>
#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "rise/factor/key.hpp"
#include "rise/io/detail/text/line_reader.hpp"
#include "rise/io/detail/text/numbers.hpp"
#include "rise/io/detail/text/text.hpp"
#include "rise/nonlinear/noise.hpp"

namespace landmarks {

struct Line {
  bool is_odometry = false;
  rise::Key from = 0;
  rise::Key to = 0;
  Eigen::Vector3d measured = Eigen::Vector3d::Zero();  ///< x and y in metres, and for odometry the angle in radians.
  rise::Noise noise = rise::Noise::unit();
};

inline Line parse(const std::vector<std::string_view>& fields) {
  namespace text = rise::io::detail;
  Line line;
  line.is_odometry = fields.front() == "ODOMETRY";
  if (!line.is_odometry && fields.front() != "LANDMARK") {
    throw rise::InputError("unknown tag " + text::excerpt(fields.front()) + "; the tags are ODOMETRY and LANDMARK");
  }
  const int size = line.is_odometry ? 3 : 2;
  const std::size_t count = line.is_odometry ? 11 : 7;
  if (fields.size() != count + 1) {
    throw rise::InputError(std::string(fields.front()) + " has " + std::to_string(fields.size() - 1) +
                           " values; it needs " + std::to_string(count));
  }
  std::size_t next = 1;
  for (rise::Key* id : {&line.from, &line.to}) {
    const std::optional<rise::Key> value = text::parse_plain<rise::Key>(fields[next]);
    if (!value) throw rise::InputError(text::excerpt(fields[next]) + " is not an id; ids are whole numbers from 0");
    *id = *value;
    ++next;
  }
  const auto number = [&] {
    const std::optional<double> value = text::parse_number(fields[next]);
    if (!value || !(std::abs(*value) <= 1e30))
      throw rise::InputError(text::excerpt(fields[next]) + " is not a number between -1e30 and 1e30");
    ++next;
    return *value;
  };
  for (int axis = 0; axis < size; ++axis) line.measured(axis) = number();
  Eigen::MatrixXd covariance(size, size);
  for (int row = 0; row < size; ++row) {
    for (int column = row; column < size; ++column) covariance(row, column) = covariance(column, row) = number();
  }
  line.noise = rise::Noise::covariance(covariance);
  return line;
}

/// Every line starts from a pose that an earlier one has reached, or from the first.
inline std::vector<Line> read(rise::io::detail::LineReader reader) {
  namespace text = rise::io::detail;
  std::vector<Line> lines;
  std::map<rise::Key, bool> is_pose;
  for (std::string_view rest; reader.read(rest);) {
    std::vector<std::string_view> fields;
    for (rest = text::trim(rest.substr(0, rest.find('#'))); !rest.empty();
         rest = text::trim(rest.substr(fields.back().size()))) {
      fields.push_back(rest.substr(0, rest.find_first_of(" \t")));
    }
    if (fields.empty()) continue;
    try {
      const Line& line = lines.emplace_back(parse(fields));
      if (lines.size() == 1) is_pose[line.from] = true;
      if (!is_pose[line.from])
        throw rise::InputError(std::to_string(line.from) + " is not a pose that earlier odometry has reached");
      if (line.from == line.to || is_pose.emplace(line.to, line.is_odometry).first->second != line.is_odometry) {
        throw rise::InputError("the id " + std::to_string(line.to) + " is taken; give each pose and landmark its own");
      }
    } catch (const rise::InputError& error) {
      reader.fail(reader.line_number(), error.what());
    }
  }
  if (lines.empty()) throw rise::InputError(reader.name() + " has no ODOMETRY or LANDMARK line");
  return lines;
}

inline std::vector<Line> read(const std::filesystem::path& path) { return read(rise::io::detail::LineReader(path)); }

}  // namespace landmarks
