// Replays a g2o pose graph pose by pose, with only the layers of the library that know no sensor.

#include <algorithm>
#include <ctime>
#include <iomanip>
#include <iostream>
#include <optional>
#include <string>
#include <utility>
#include <variant>

#include "rise/io/g2o.hpp"
#include "rise/slam/pose_graph_replay.hpp"
#include "shared/graph_command.hpp"

namespace {

constexpr const char* kFooter = R"(Examples:
  pose_graph intel.g2o
  pose_graph parking-garage.g2o --estimator rise --out garage-solved.g2o

Times are CPU time. A pose's edges are one update, whose mean time is given per
edge. For rise it is the frontend's, and the total
includes the backend. Exit status: 0 on success, 2 for a bad file or option,
1 otherwise.)";

double cpu_ms(clockid_t clock) {
  timespec now{};
  clock_gettime(clock, &now);
  return 1e3 * static_cast<double>(now.tv_sec) + 1e-6 * static_cast<double>(now.tv_nsec);
}

/// A replay leaves the pose with the lowest id in place. This moves all so that `fixed` is where the graph has it.
template <typename Poses>
Poses around_fixed(Poses solved, const Poses& given, std::optional<rise::Key> fixed) {
  if (!fixed) return solved;
  using Pose = typename Poses::mapped_type;
  const Pose T_given_solved =
      (given.count(*fixed) != 0 ? given.at(*fixed) : Pose::Identity()) * solved.at(*fixed).inverse();
  for (auto& [id, pose] : solved) pose = T_given_solved * pose;
  return solved;
}

template <int Dimension>
void solve(const rise::PoseGraph<Dimension>& graph, std::optional<rise::Key> fixed, const rise::ReplayOptions& options,
           const std::string& out) {
  const double process_start_ms = cpu_ms(CLOCK_PROCESS_CPUTIME_ID);
  double last_ms = -1;  // The first update is not timed: it follows the sorting of the edges.
  double sum_ms = 0;
  double worst_ms = 0;
  const rise::ReplayResult<Dimension> result = rise::replay(graph, options, [&] {
    const double now_ms = cpu_ms(CLOCK_THREAD_CPUTIME_ID);
    const double update_ms = last_ms < 0 ? 0 : now_ms - last_ms;
    sum_ms += update_ms;
    worst_ms = std::max(worst_ms, update_ms);
    last_ms = now_ms;
  });
  const double total_ms = cpu_ms(CLOCK_PROCESS_CPUTIME_ID) - process_start_ms;
  rise::io::write_g2o(out, rise::PoseGraph<Dimension>{around_fixed(result.poses, graph.poses, fixed), {}});

  const auto timed = static_cast<double>(std::max<std::size_t>(1, graph.edges.size() - 1));
  std::cout << "graph             " << result.poses.size() << " poses and " << graph.edges.size() << " edges in "
            << Dimension << "D\n"
            << "chi-square        " << result.chi_square << " (" << result.online_chi_square
            << " after the last edge)\n"
            << "relinearizations  " << result.relinearizations << '\n'
            << "fill-in           " << result.nonzeros << " nonzeros in R\n"
            << std::fixed << std::setprecision(3) << "time per update   " << sum_ms / timed << " ms, at worst "
            << worst_ms << " ms\n"
            << "time in all       " << total_ms / 1000 << " s\n"
            << "trajectory        " << out << '\n';
}

}  // namespace

int main(int argc, char** argv) {
  std::string file;
  std::string out = "trajectory.g2o";
  rise::ReplayOptions options;

  CLI::App app("Replays a 2D or 3D g2o pose graph pose by pose.", "pose_graph");
  app.footer(kFooter);
  app.add_option("FILE", file, "The graph, with or without vertex lines")->type_name("")->required();
  command::add_estimator_option(app, options.estimator);
  app.add_option("--window", options.window_poses, "Poses that ise and rise update (default: 10)")->type_name("N");
  app.add_option("--relinearize", options.relinearize_rad, "After a turn this large (default: 0.05)")->type_name("RAD");
  app.add_option_function<double>(
         "--robust", [&options](double scale) { options.loop_loss = rise::Loss::geman_mcclure(scale); },
         "Ignore loops that are off by far more than this")
      ->type_name("SIGMAS");
  app.add_option("--out", out, "The poses, as vertex lines (default: trajectory.g2o)")->type_name("FILE");

  return command::run(app, argc, argv, [&] {
    command::require_replaceable_result(file, out);
    std::optional<rise::Key> fixed;
    std::visit([&](const auto& graph) { solve(graph, fixed, options, out); }, rise::io::read_g2o(file, &fixed));
    return command::kSuccess;
  });
}
