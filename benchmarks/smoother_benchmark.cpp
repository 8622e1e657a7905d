// usage: smoother_benchmark FILE [--optimal] [--own-jacobians] [--realtime]
// What Smoother costs on a g2o graph, or on a file of landmark_slam's. gtsam_comparison.py sets it beside iSAM2.
//
// A step's time is the CPU time of the caller's thread, and the total that of both threads up to the last step. For a
// landmark file, --own-jacobians replaces the automatic ones, and --realtime takes a step every millisecond with a
// free-running backend and times it by the wall clock.

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <ctime>
#include <fstream>
#include <set>
#include <string>
#include <thread>
#include <variant>
#include <vector>

#include "../examples/shared/landmark_file.hpp"
#include "rise/io/g2o.hpp"
#include "rise/nonlinear.hpp"
#include "rise/slam/pose_graph_replay.hpp"

namespace {

using Eigen::Matrix2d;
using Eigen::Matrix3d;
using Eigen::Vector2d;
using Eigen::Vector3d;
using rise::Pose2;

class Meter {
 public:
  explicit Meter(clockid_t step_clock) : step_clock_(step_clock) { begin_step(); }

  void begin_step() { step_start_ms_ = now_ms(step_clock_); }

  void end_step() {
    steps_ms_.push_back(now_ms(step_clock_) - step_start_ms_);
    total_ms_ = now_ms(CLOCK_PROCESS_CPUTIME_ID) - start_ms_;
    begin_step();
  }

  /// The first step is left out: a replay's follows the sorting of its edges.
  void print(std::size_t steps, double online_chi_square, double final_chi_square) const {
    double sum_ms = 0;
    double worst_ms = 0;
    for (std::size_t index = 1; index < steps_ms_.size(); ++index) {
      sum_ms += steps_ms_[index];
      worst_ms = std::max(worst_ms, steps_ms_[index]);
    }
    std::printf("total_s %.4f\nmean_ms %.4f\nworst_ms %.4f\nmemory_mb %.1f\nchi_square %.6g\n", total_ms_ / 1000,
                sum_ms / static_cast<double>(steps), worst_ms, peak_mb() - start_mb_, online_chi_square);
    std::printf("finished_s %.4f\nfinished_chi_square %.6g\n", (now_ms(CLOCK_PROCESS_CPUTIME_ID) - start_ms_) / 1000,
                final_chi_square);
  }

 private:
  static double now_ms(clockid_t clock) {
    timespec time{};
    clock_gettime(clock, &time);
    return 1e3 * static_cast<double>(time.tv_sec) + 1e-6 * static_cast<double>(time.tv_nsec);
  }

  /// getrusage() would count the process that started this one.
  static double peak_mb() {
    std::ifstream status("/proc/self/status");
    for (std::string word; status >> word && word != "VmHWM:";) continue;
    double peak_kb = 0;
    status >> peak_kb;
    return peak_kb / 1024;
  }

  clockid_t step_clock_;
  double start_ms_ = now_ms(CLOCK_PROCESS_CPUTIME_ID);
  double start_mb_ = peak_mb();
  double step_start_ms_ = 0;
  double total_ms_ = 0;
  std::vector<double> steps_ms_;
};

struct OwnSighting {
  Vector2d operator()(const Pose2& pose, const Vector2d& point, Eigen::Matrix<double, 2, 3>* by_pose,
                      Matrix2d* by_point) const {
    const Vector2d local = pose.inverse() * point;
    if (by_pose != nullptr) {
      *by_point = pose.adjoint().topLeftCorner<2, 2>().transpose();
      *by_pose << -*by_point, Vector2d(local.y(), -local.x());
    }
    return local - seen;
  }

  Vector2d seen;
};

struct OwnOdometry {
  Vector3d operator()(const Pose2& from, const Pose2& to, Matrix3d* by_from, Matrix3d* by_to) const {
    const Pose2 relative = from.inverse() * to;
    if (by_from != nullptr) {
      by_to->topLeftCorner<2, 2>() = from.adjoint().topLeftCorner<2, 2>().transpose();
      (*by_to)(2, 2) = 1;
      *by_from = -*by_to;
      by_from->topRightCorner<2, 1>() << relative.translation().y(), -relative.translation().x();
    }
    return rise::Manifold<Pose2>::minus(relative, moved);
  }

  Pose2 moved;
};

void run_landmarks(const std::vector<landmarks::Line>& lines, const rise::SmootherOptions<double>& options,
                   bool own_jacobians) {
  using Pose = rise::Variable<Pose2>;
  if (!rise::check_residual(OwnSighting{{1, 2}}, Pose2(1, 2, 3), Vector2d(4, 7)).passed ||
      !rise::check_residual(OwnOdometry{{1, 2, 1}}, Pose2(1, 2, 3), Pose2(4, 7, 5)).passed) {
    throw rise::Error("a hand-written Jacobian is wrong");
  }
  Meter meter(options.realtime ? CLOCK_MONOTONIC : CLOCK_THREAD_CPUTIME_ID);
  rise::Smoother<double> smoother(options);
  smoother.add_residual(rise::residuals::prior(Pose2()), rise::Noise::sigma(1e-3),
                        smoother.add(lines.front().from, Pose2()));
  std::size_t steps = 0;
  const auto step = [&] {
    smoother.step();
    meter.end_step();
    ++steps;
    if (!options.realtime) return;
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
    meter.begin_step();
  };
  for (const landmarks::Line& line : lines) {
    const auto add = [&](const auto& measured, const auto& automatic, const auto& own) {
      const rise::Variable<std::decay_t<decltype(measured)>> to(line.to);
      if (!smoother.contains(to)) smoother.add(to, smoother.estimate(Pose(line.from)) * measured);
      own_jacobians ? smoother.add_residual(own, line.noise, Pose(line.from), to)
                    : smoother.add_residual(automatic, line.noise, Pose(line.from), to);
    };
    const Pose2 moved(line.measured.x(), line.measured.y(), line.measured.z());
    if (line.is_odometry) {
      step();
      add(moved, rise::residuals::between(moved), OwnOdometry{moved});
    } else {
      add(moved.translation(), rise::residuals::relative_position(moved.translation()),
          OwnSighting{moved.translation()});
    }
  }
  step();
  const double online = smoother.chi_square();
  smoother.finish();
  meter.print(steps, online, smoother.chi_square());
}

}  // namespace

int main(int argc, char** argv) try {
  const std::string usage = "usage: smoother_benchmark FILE [--optimal] [--own-jacobians] [--realtime]";
  if (argc < 2) throw rise::InputError(usage);
  const std::filesystem::path file = argv[1];
  const bool is_graph = file.extension() == ".g2o";
  std::set<std::string> flags(argv + 2, argv + argc);
  rise::SmootherOptions<double> options;
  if (flags.erase("--optimal") > 0) options.estimator = rise::SmootherEstimator::kOptimal;
  options.realtime = !is_graph && flags.erase("--realtime") > 0;
  const bool own_jacobians = !is_graph && flags.erase("--own-jacobians") > 0;
  if (!flags.empty()) throw rise::InputError(usage);
  if (!is_graph) {
    run_landmarks(landmarks::read(file), options, own_jacobians);
    return 0;
  }
  const auto run_graph = [&](const auto& graph) {
    Meter meter(CLOCK_THREAD_CPUTIME_ID);
    const auto result = rise::replay(graph, {options.estimator}, [&meter] { meter.end_step(); });
    meter.print(result.poses.size(), result.online_chi_square, result.chi_square);
  };
  std::visit(run_graph, rise::io::read_g2o(file));
} catch (const std::exception& error) {
  std::fprintf(stderr, "smoother_benchmark: %s\n", error.what());
  return 2;
}
