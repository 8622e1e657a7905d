#pragma once

/// @file
/// Runs RISE-SLAM over a recording and writes what it estimates: the command `rise_slam` as a function.
///
///     rise::io::RunSettings settings;
///     settings.out_folder = "out";
///     const rise::io::RunResult run = rise::io::run_sequence(rise::io::open_sequence("MH_01_easy"), settings);
///     std::cout << rise::io::summary_text(run);

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <exception>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "rise/error.hpp"
#include "rise/factor/export.hpp"
#include "rise/io/config_file.hpp"
#include "rise/io/detail/run/player.hpp"
#include "rise/io/detail/run/run_writer.hpp"
#include "rise/io/detail/run/scoring.hpp"
#include "rise/io/detail/run/track_source.hpp"
#include "rise/io/frame_source.hpp"
#include "rise/io/map_file.hpp"
#include "rise/io/report.hpp"
#include "rise/io/run_result.hpp"
#include "rise/io/run_settings.hpp"
#include "rise/io/sequence.hpp"
#include "rise/io/summary.hpp"
#include "rise/vi/system.hpp"

namespace rise::io {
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
    result_.calibration = sequence.calibration;
    result_.in_truth_frame = settings.start_from_truth && settings.load_map.empty();
    if (!sequence.truth_table.empty()) check_truth_table(sequence.truth_table);
    source_ = open_source(load_map());
    player_.emplace(sequence, *source_, settings.config.slam.realtime);
    if (settings.start_from_truth) start_from_truth();
    for (const std::filesystem::path& table : camera_tables(sequence)) {
      std::error_code ignored;
      table_bytes_ += static_cast<double>(std::filesystem::file_size(table, ignored));
    }
    if (!settings.save_map.empty()) check_writable(settings.save_map);
    if (!settings.out_folder.empty()) writer_.emplace(settings.out_folder, settings.covariance);
    system_.on_frame([this](const FrameSummary& frame) { record(frame); });
  }

  void set_policy(const UpdatePolicy<Scalar>& policy) { system_.set_policy(policy); }

  RunResult run() && {
    const auto start = std::chrono::steady_clock::now();
    attempt([this] { player_->play(system_, [this] { return keep_going(); }); });
    attempt([this] { system_.finish(); });
    result_.wall_time_s = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
    attempt([this] { collect(); });
    if (writer_) attempt([this] { writer_->finish(result_, sequence_.cameras); });
    attempt([this] { save_map(); });
    if (!sequence_.truth_table.empty())
      attempt([this] { score(result_, sequence_.truth_table, sequence_.T_imu_marker); });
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

  /// Now, and not after the whole run.
  static void check_writable(const std::filesystem::path& path) {
    if (path.has_parent_path()) create_folder(path.parent_path());
    require_replaceable(path, kMapMagic);
    const AtomicFile never_committed(path);
  }

  vision::PlaceMap load_map() {
    if (settings_.load_map.empty()) return {};
    if (!settings_.config.slam.loops) throw InputError("a run without loops cannot find itself in a loaded map");
    MapFile file = read_map(settings_.load_map);
    if (sequence_.has_images && file.places.keyframes.empty()) {
      throw InputError(settings_.load_map.string() +
                       " holds no image features, so images cannot be found in it: make the map from images");
    }
    if (sequence_.has_images) reserve_landmark_ids(file);
    system_.load_map(std::move(file.map));
    return std::move(file.places);
  }

  void save_map() {
    const bool is_sound = system_.status() == TrackingStatus::kTracking || system_.is_recovering();
    if (settings_.save_map.empty() || !is_sound || is_outside_loaded_map()) return;
    require_replaceable(settings_.save_map, kMapMagic);
    write_map(settings_.save_map, {system_.saved_map(), source_->places()});
  }

  bool is_outside_loaded_map() const {
    return !settings_.load_map.empty() && (result_.frames.empty() || !result_.frames.back().in_loaded_map);
  }

  std::unique_ptr<FrameSource> open_source(vision::PlaceMap places) const {
    if (!sequence_.has_images) return std::make_unique<TrackSource>(camera_tables(sequence_), std::move(places));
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
    GroundTruthReader truth(sequence_.truth_table, sequence_.T_imu_marker);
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
      const double share =
          sequence_.stream ? sequence_.stream->share_read() : static_cast<double>(source_->bytes_read()) / table_bytes_;
      settings_.on_progress({std::min(1.0, share), player_->played_s(), system_.status(),
                             result_.frames.empty() ? Mode::kExploration : result_.frames.back().mode});
    }
    interrupted_ = settings_.interrupt != nullptr && *settings_.interrupt;
    return !interrupted_ && (system_.status() != TrackingStatus::kLost || system_.is_recovering());
  }

  void record(const FrameSummary& frame) {
    std::optional<PoseCovariance> covariance;
    if (settings_.covariance) {
      covariance = system_.pose_covariance();
    } else if (wants_sample(frame)) {
      covariance = system_.live_covariance().template topLeftCorner<6, 6>();
    }
    if (covariance) result_.covariances.push_back({result_.frames.size(), *covariance});
    result_.frames.push_back(frame);
    if (writer_) writer_->write(frame, covariance);
  }

  /// For the report and the NEES. The samples thin out as the run grows.
  bool wants_sample(const FrameSummary& frame) const {
    if (!wants_report() && !result_.in_truth_frame) return false;
    if (result_.covariances.empty()) return true;
    const auto seconds_since = [&](std::size_t index) {
      return to_seconds(frame.state.time_ns - result_.frames[index].state.time_ns);
    };
    return seconds_since(result_.covariances.back().frame) >= std::max(0.49, seconds_since(0) / 100);
  }

  void collect() {
    result_.frames_read = player_->frames_played();
    result_.sensor_time_s = player_->played_s();
    result_.calibration = system_.calibration();
    result_.findings = system_.findings();
    result_.warnings =
        input_warnings(system_.input_counts(), player_->frames_without_imu(), player_->repeated_images());
    add_camera_warnings();
    add_run_warnings(result_);
    for (const std::string& loss : system_.losses()) result_.warnings.push_back("started again after " + loss);
    for (const std::string& warning : sequence_.warnings) result_.warnings.push_back(warning);
    if (sequence_.stream) {
      for (const std::string& warning : sequence_.stream->warnings()) result_.warnings.push_back(warning);
    }
    if (result_.failure.empty()) result_.failure = failure();
    result_.keyframes = system_.keyframes();
    result_.landmarks = system_.landmarks();
    if (wants_report() && !result_.frames.empty()) result_.factor_density = sparsity(system_.factor(), 180);
  }

  void add_camera_warnings() {
    for (const std::string& warning : source_->warnings()) result_.warnings.push_back(warning);
    const std::vector<std::filesystem::path> tables = camera_tables(sequence_);
    for (std::size_t camera = 0; camera < tables.size(); ++camera) {
      if (player_->frames_lacking(camera) == 0) continue;
      result_.warnings.push_back("frames in which " + tables[camera].string() +
                                 " was missing or had no point: " + std::to_string(player_->frames_lacking(camera)));
    }
  }

  std::string failure() const {
    if (interrupted_) return "interrupted after " + format_fixed(result_.sensor_time_s, 1) + " s of the recording";
    if (system_.status() == TrackingStatus::kInitializing) return "never initialized: " + system_.status_reason();
    if (system_.status() == TrackingStatus::kLost) return system_.status_reason();
    if (!is_outside_loaded_map()) return "";
    return "never found itself in the map " + settings_.load_map.string() +
           ", so the poses are in a frame of their own. The run must pass through a mapped place";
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

/// Streams `sequence` through a VisualInertialSlam<Scalar>. Never initializing, losing track, never finding a loaded
/// map and an interrupt are told in RunResult::failure. However the run ends, what was estimated until then is written.
/// @throws InputError if the input or the settings are refused, and Error if a file cannot be written.
template <typename Scalar = float>
RunResult run_sequence(const Sequence& sequence, const RunSettings& settings) {
  return detail::SequenceRun<Scalar>(sequence, settings).run();
}

/// The same with your own update in place of RISE's.
template <typename Scalar>
RunResult run_sequence(const Sequence& sequence, const RunSettings& settings, const UpdatePolicy<Scalar>& policy) {
  detail::SequenceRun<Scalar> run(sequence, settings);
  run.set_policy(policy);
  return std::move(run).run();
}

}  // namespace rise::io
