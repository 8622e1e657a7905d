#pragma once

/// @file
/// Runs RISE-SLAM over a recording and writes what it estimates: the command `rise_slam` as a function.
///
///     rise::io::RunSettings settings;
///     settings.out_folder = "out";
///     const rise::io::RunResult run = rise::io::run_sequence(rise::io::open_sequence("MH_01_easy"), settings);
///     std::cout << rise::io::summary_text(run);

#include <Eigen/Core>
#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <exception>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "rise/error.hpp"
#include "rise/io/config_file.hpp"
#include "rise/io/frame_source.hpp"
#include "rise/io/player.hpp"
#include "rise/io/report.hpp"
#include "rise/io/run_result.hpp"
#include "rise/io/run_writer.hpp"
#include "rise/io/scoring.hpp"
#include "rise/io/sequence.hpp"
#include "rise/io/summary.hpp"
#include "rise/vi/system.hpp"

namespace rise::io {

/// How far a run has come.
struct Progress {
  double share = 0;                                       ///< Of the recording, from 0 to 1.
  double sensor_time_s = 0;                               ///< Since the first frame.
  TrackingStatus status = TrackingStatus::kInitializing;  ///< Of the system.
  Mode mode = Mode::kExploration;                         ///< At the last pose.
};

/// What to do with a sequence.
struct RunSettings {
  Config config;                     ///< With `slam.realtime`, the data comes at the pace of its stamps.
  bool start_from_truth = false;     ///< At the first frame that the ground truth covers.
  bool covariance = false;           ///< Of every pose, for covariance.csv. Otherwise a few are taken, if needed.
  bool report = true;                ///< Write report.html.
  std::filesystem::path out_folder;  ///< If empty, nothing is written.
  std::filesystem::path load_map;    ///< A map file to start in.
  std::filesystem::path save_map;    ///< Left as it is unless the run ends while tracking.

  /// Set it to open_image_source(), from image_source.hpp, to run on images.
  std::function<std::unique_ptr<FrameSource>(const Sequence&, const vision::VisionOptions&, vision::PlaceMap)>
      open_images;
  std::function<void(const Progress&)> on_progress;  ///< Called once a frame.
  const std::atomic<bool>* interrupt = nullptr;      ///< Once it is true, the run ends in good order.
};

namespace detail {

/// The constructor refuses all that can be refused without running, before any file is touched.
template <typename Scalar>
class SequenceRun {
 public:
  SequenceRun(const Sequence& sequence, const RunSettings& settings)
      : sequence_(sequence), settings_(settings), system_(sequence.calibration, settings.config.slam) {
    settings.config.validate();
    result_.sequence_name = sequence.name;
    result_.config = settings.config;
    result_.started_from_truth = settings.start_from_truth;
    if (!sequence.truth_table.empty()) check_truth_table(sequence.truth_table);
    source_ = open_source(load_map());
    player_.emplace(sequence, *source_, settings.config.slam.realtime);
    if (settings.start_from_truth) start_from_truth();
    std::error_code ignored;
    table_bytes_ = static_cast<double>(std::filesystem::file_size(sequence.camera_table, ignored));
    if (!settings.out_folder.empty()) writer_.emplace(settings.out_folder, settings.covariance);
    system_.on_frame([this](const FrameSummary& frame) { record(frame); });
  }

  RunResult run() && {
    const auto start = std::chrono::steady_clock::now();
    attempt([this] { player_->play(system_, [this] { return keep_going(); }); });
    attempt([this] { system_.finish(); });
    result_.wall_time_s = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
    attempt([this] { collect(); });
    if (writer_) attempt([this] { writer_->finish(result_); });
    attempt([this] { save_map(); });
    if (!sequence_.truth_table.empty()) attempt([this] { score(result_, sequence_.truth_table); });
    if (wants_report()) attempt([this] { write_file(settings_.out_folder / "report.html", report_html(result_)); });
    if (error_) std::rethrow_exception(error_);
    return std::move(result_);
  }

 private:
  /// A step that fails does not keep the later ones from saving what there is. The first error is the one to tell.
  void attempt(const std::function<void()>& step) {
    try {
      step();
    } catch (const std::exception& error) {
      if (error_) return;
      error_ = std::current_exception();
      result_.failure = error.what();
    }
  }

  bool wants_report() const { return writer_ && settings_.report; }

  vision::PlaceMap load_map() {
    if (!settings_.load_map.empty() || !settings_.save_map.empty()) throw InputError("maps are not supported yet");
    return {};
  }

  void save_map() {}

  std::unique_ptr<FrameSource> open_source(vision::PlaceMap places) const {
    if (!sequence_.has_images) return std::make_unique<TrackSource>(sequence_.camera_table, std::move(places));
    if (!settings_.open_images) {
      throw InputError(sequence_.camera_table.string() +
                       " lists images, but this program has no image pipeline: install OpenCV and build it again, or "
                       "supply tracks.csv");
    }
    vision::VisionOptions options = settings_.config.vision;
    if (!settings_.config.slam.loops && settings_.save_map.empty()) options.place_recognition = false;
    return settings_.open_images(sequence_, options, std::move(places));
  }

  void start_from_truth() {
    if (sequence_.truth_table.empty()) {
      throw InputError("cannot start from the ground truth: the sequence has no state_groundtruth_estimate0/data.csv");
    }
    const std::string refusal = "cannot start from the ground truth: " + sequence_.truth_table.string();
    GroundTruthReader truth(sequence_.truth_table);
    if (!truth.has_velocity()) throw InputError(refusal + " has no velocity");
    for (; player_->frame_time_ns(); player_->skip_frame()) {
      if (const std::optional<ImuState> state = truth.at(*player_->frame_time_ns())) {
        system_.start_from(known_start(*state));
        return;
      }
    }
    throw InputError(refusal + " covers none of the frames. Check its clock");
  }

  bool keep_going() {
    if (settings_.on_progress &&
        std::exchange(frames_reported_, player_->frames_played()) != player_->frames_played()) {
      settings_.on_progress({std::min(1.0, static_cast<double>(source_->bytes_read()) / table_bytes_),
                             player_->played_s(), system_.status(),
                             result_.frames.empty() ? Mode::kExploration : result_.frames.back().mode});
    }
    interrupted_ = settings_.interrupt != nullptr && *settings_.interrupt;
    return !interrupted_ && system_.status() != TrackingStatus::kLost;
  }

  void record(const FrameSummary& frame) {
    std::optional<PoseCovariance> covariance;
    if (wants_covariance(frame.state.time_ns)) covariance = system_.pose_covariance();
    if (covariance) result_.covariances.push_back({result_.frames.size(), *covariance});
    result_.frames.push_back(frame);
    if (writer_) writer_->write(frame, covariance);
  }

  /// A covariance costs a solve through the map, so the samples thin out as the run gets longer: 400 in 15 minutes.
  bool wants_covariance(Nanoseconds time_ns) const {
    if (settings_.covariance) return true;
    if (!wants_report() && !settings_.start_from_truth) return false;
    if (result_.covariances.empty()) return true;
    const Nanoseconds last_ns = result_.frames[result_.covariances.back().frame].state.time_ns;
    return time_ns - last_ns >= std::max(to_nanoseconds(0.49), (time_ns - result_.frames.front().state.time_ns) / 100);
  }

  void collect() {
    result_.frames_read = player_->frames_played();
    result_.sensor_time_s = player_->played_s();
    result_.warnings = input_warnings(system_.input_counts(), player_->frames_after_imu());
    if (result_.failure.empty()) result_.failure = failure();
    result_.keyframes = system_.keyframes();
    result_.landmarks = system_.landmarks();
    if (wants_report() && !result_.frames.empty()) result_.factor_density = factor_density();
  }

  std::string failure() const {
    if (interrupted_) return "interrupted after " + format_fixed(result_.sensor_time_s, 1) + " s of the recording";
    return (system_.status() == TrackingStatus::kInitializing ? "never initialized: " : "") + system_.status_reason();
  }

  Eigen::MatrixXd factor_density() const {
    if (result_.frames.back().nonzeros > 5'000'000) return {};
    const Eigen::SparseMatrix<Scalar> R = system_.factor_matrix();
    const Eigen::Index side = (R.cols() + 179) / 180;
    const Eigen::Index cells = side == 0 ? 0 : (R.cols() + side - 1) / side;
    Eigen::MatrixXd density = Eigen::MatrixXd::Zero(cells, cells);
    for (Eigen::Index column = 0; column < R.cols(); ++column) {
      for (typename Eigen::SparseMatrix<Scalar>::InnerIterator entry(R, column); entry; ++entry) {
        density(entry.row() / side, column / side) += 1 / static_cast<double>(side * side);
      }
    }
    return density;
  }

  const Sequence& sequence_;
  const RunSettings& settings_;
  VisualInertialSlam<Scalar> system_;
  std::unique_ptr<FrameSource> source_;
  std::optional<Player> player_;
  std::optional<RunWriter> writer_;
  RunResult result_;
  std::exception_ptr error_;
  double table_bytes_ = 0;
  std::size_t frames_reported_ = 0;
  bool interrupted_ = false;
};

}  // namespace detail

/// Streams `sequence` through a VisualInertialSlam<Scalar>. Never initializing, losing track and an interrupt are
/// told in RunResult::failure. However the run ends, what was estimated until then is written.
/// @throws InputError if the input or the settings are refused, and Error if a file cannot be written.
template <typename Scalar = float>
RunResult run_sequence(const Sequence& sequence, const RunSettings& settings) {
  return detail::SequenceRun<Scalar>(sequence, settings).run();
}

}  // namespace rise::io
