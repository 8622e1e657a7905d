// SLAM with odometry and landmarks in the plane, such as the trees of Victoria Park, on rise::Smoother.

#include <iostream>
#include <map>
#include <string>
#include <vector>

#include "rise/io/detail/files.hpp"
#include "rise/nonlinear.hpp"
#include "shared/graph_command.hpp"
#include "shared/landmark_file.hpp"

namespace {

using Pose = rise::Variable<rise::Pose2>;
using Landmark = rise::Variable<Eigen::Vector2d>;

/// A step takes one pose and all that is seen from it.
void estimate(const std::vector<landmarks::Line>& lines, rise::Smoother<double>& smoother) {
  const Pose first = smoother.add(lines.front().from, rise::Pose2());
  smoother.add_residual(rise::residuals::prior(rise::Pose2()), rise::Noise::sigma(1e-3), first);
  for (const landmarks::Line& line : lines) {
    const Pose from(line.from);
    if (line.is_odometry) {
      smoother.step();
      const rise::Pose2 moved(line.measured.x(), line.measured.y(), line.measured.z());
      if (!smoother.contains(line.to)) smoother.add(line.to, smoother.estimate(from) * moved);
      smoother.add_residual(rise::residuals::between(moved), line.noise, from, Pose(line.to));
    } else {
      const Eigen::Vector2d seen = line.measured.head<2>();
      if (!smoother.contains(line.to)) smoother.add(line.to, smoother.estimate(from) * seen);
      const auto sighting = [seen](const auto& pose, const auto& point) {
        return (pose.inverse() * point - seen).eval();
      };
      smoother.add_residual(sighting, line.noise, from, Landmark(line.to));
    }
  }
  smoother.step();
}

void write(const std::string& path, const std::vector<landmarks::Line>& lines, const rise::Smoother<double>& smoother) {
  using rise::io::detail::format_exact;
  std::map<rise::Key, bool> is_pose{{lines.front().from, true}};
  for (const landmarks::Line& line : lines) is_pose[line.to] = line.is_odometry;
  rise::io::detail::OutputFile file(path);
  for (const auto& [id, has_angle] : is_pose) {
    const Eigen::Vector2d position =
        has_angle ? smoother.estimate(Pose(id)).translation() : smoother.estimate(Landmark(id));
    file.write_line((has_angle ? "VERTEX_SE2 " : "VERTEX_XY ") + std::to_string(id) + ' ' + format_exact(position.x()) +
                    ' ' + format_exact(position.y()) +
                    (has_angle ? ' ' + format_exact(smoother.estimate(Pose(id)).angle_rad()) : ""));
  }
  file.close();
}

}  // namespace

int main(int argc, char** argv) {
  std::string file;
  std::string out;
  rise::SmootherOptions<double> options;
  CLI::App app("Estimates poses and landmarks from ODOMETRY and LANDMARK lines.", "landmark_slam");
  app.add_option("FILE", file, "The measurements, in the order in which they were made")->type_name("")->required();
  command::add_estimator_option(app, options.estimator);
  app.add_option("--out", out, "The result, as g2o's VERTEX_SE2 and VERTEX_XY lines")->type_name("FILE");

  return command::run(app, argc, argv, [&] {
    command::require_replaceable_result(file, out);
    const std::vector<landmarks::Line> lines = landmarks::read(file);
    rise::Smoother<double> smoother(options);
    estimate(lines, smoother);
    const double online = smoother.chi_square();
    if (options.estimator != rise::SmootherEstimator::kInverseSchmidt) smoother.finish();
    if (!out.empty()) write(out, lines, smoother);
    std::cout << "chi-square        " << smoother.chi_square() << " (" << online << " after the last line)\n"
              << "fill-in           " << smoother.nonzeros() << " nonzeros in R\n";
    return command::kSuccess;
  });
}
