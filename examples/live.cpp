// Live use. An IMU and a camera deliver on threads of their own, late and out of step. One thread feeds the estimator,
// and a controller reads a pose at the IMU's rate without ever waiting for a frame.

#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <cstdio>
#include <deque>
#include <exception>
#include <future>
#include <mutex>
#include <optional>
#include <thread>
#include <utility>
#include <variant>
#include <vector>

#include "rise/eval/metrics.hpp"
#include "rise/sim/paths.hpp"
#include "rise/sim/simulator.hpp"
#include "rise/vi/system.hpp"

namespace {

using Clock = std::chrono::steady_clock;
struct EndOfSensor {};
using Message = std::variant<rise::ImuSample, rise::Frame, EndOfSensor>;

/// The system takes calls from one thread at a time, so drivers only leave their messages here.
class Inbox {
 public:
  void push(Message message) {
    const std::lock_guard<std::mutex> lock(mutex_);
    messages_.push_back(std::move(message));
    arrived_.notify_one();
  }

  Message pop() {
    std::unique_lock<std::mutex> lock(mutex_);
    arrived_.wait(lock, [this] { return !messages_.empty(); });
    Message message = std::move(messages_.front());
    messages_.pop_front();
    return message;
  }

 private:
  std::mutex mutex_;
  std::condition_variable arrived_;
  std::deque<Message> messages_;
};

/// Its lock is held only for a copy.
class NewestPose {
 public:
  void set(const std::optional<rise::StampedPose>& pose) {
    const std::lock_guard<std::mutex> lock(mutex_);
    pose_ = pose;
  }

  std::optional<rise::StampedPose> get() const {
    const std::lock_guard<std::mutex> lock(mutex_);
    return pose_;
  }

 private:
  mutable std::mutex mutex_;
  std::optional<rise::StampedPose> pose_;
};

/// Stands in for a driver: each reading comes between one and two latencies after its stamp.
template <typename Reading>
void deliver(const std::vector<Reading>& readings, Clock::time_point start, std::chrono::microseconds latency,
             Inbox& inbox) {
  int count = 0;
  for (const Reading& reading : readings) {
    const std::chrono::microseconds jitter = latency * (++count % 5) / 4;
    std::this_thread::sleep_until(start + std::chrono::nanoseconds(reading.time_ns) + latency + jitter);
    inbox.push(reading);
  }
  inbox.push(EndOfSensor());
}

/// The system puts the two streams in order itself: a frame waits for its samples, and samples for a late frame.
void estimate(const rise::Calibration& calibration, Inbox& inbox, NewestPose& newest) {
  rise::SlamOptions options;
  options.realtime = true;  // Never wait for the backend.
  rise::VisualInertialSlam<> slam(calibration, options);
  for (int sensors = 2; sensors > 0;) {
    const Message message = inbox.pop();
    if (const auto* sample = std::get_if<rise::ImuSample>(&message)) slam.add_imu(*sample);
    if (const auto* frame = std::get_if<rise::Frame>(&message)) slam.add_frame(*frame);
    if (std::holds_alternative<EndOfSensor>(message)) --sensors;
    // odometry_pose() is carried forward to the newest sample, and does not jump when a loop closes.
    newest.set(slam.status() == rise::TrackingStatus::kTracking ? std::optional(slam.odometry_pose()) : std::nullopt);
  }
}

}  // namespace

int main() try {
  using std::chrono::milliseconds;
  const rise::sim::Recording recording =
      rise::sim::simulate(rise::sim::with_stop(rise::sim::circle_laps(0.15), {0, 1.5}), {});
  Inbox inbox;
  NewestPose newest;
  const Clock::time_point start = Clock::now();
  const std::future<void> imu =
      std::async(std::launch::async, [&] { deliver(recording.imu, start, milliseconds(2), inbox); });
  const std::future<void> camera =
      std::async(std::launch::async, [&] { deliver(recording.frames, start, milliseconds(40), inbox); });
  std::future<void> estimator = std::async(std::launch::async, [&] { estimate(recording.calibration, inbox, newest); });

  // The controller, at 200 Hz. Here it only notes what it got.
  std::vector<rise::StampedPose> poses;
  std::vector<double> ages_ms;
  for (Clock::time_point tick = start; estimator.wait_until(tick) != std::future_status::ready;
       tick += milliseconds(5)) {
    const std::optional<rise::StampedPose> pose = newest.get();
    if (!pose) continue;
    poses.push_back(*pose);
    const Clock::time_point measured = start + std::chrono::nanoseconds(pose->time_ns);
    ages_ms.push_back(std::chrono::duration<double, std::milli>(Clock::now() - measured).count());
  }
  estimator.get();

  const double error_m = rise::eval::rmse(poses, recording.truth).position_m;
  std::sort(ages_ms.begin(), ages_ms.end());
  std::printf("poses read  %zu, from %zu frames\nmedian age  %.1f ms\nerror       %.2f cm\n", poses.size(),
              recording.frames.size(), ages_ms[ages_ms.size() / 2], 100 * error_m);
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "live: %s\n", error.what());
  return 1;
}
