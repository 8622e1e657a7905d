#pragma once

#include <atomic>
#include <condition_variable>
#include <mutex>
#include <thread>
#include <utility>

namespace rise::detail {

/// The backend's thread. It runs one job at a time, and frees what the frontend no longer needs.
template <typename Job, typename Garbage>
class BackendThread {
 public:
  BackendThread() = default;
  BackendThread(const BackendThread&) = delete;
  BackendThread& operator=(const BackendThread&) = delete;

  /// Cancels a running job.
  ~BackendThread() {
    if (!thread_.joinable()) return;
    {
      const std::lock_guard<std::mutex> lock(mutex_);
      stop_ = true;
    }
    changed_.notify_all();
    thread_.join();
  }

  /// Starts the thread if this is its first use. Afterwards submit() cannot throw.
  void prepare() {
    if (!thread_.joinable()) thread_ = std::thread([this] { serve(); });
  }

  /// Until the job has finished, the frontend may only read what the job does not change.
  void submit(Job& job) noexcept {
    {
      const std::lock_guard<std::mutex> lock(mutex_);
      job_ = &job;
    }
    changed_.notify_all();
  }

  bool has_finished() const {
    const std::lock_guard<std::mutex> lock(mutex_);
    return job_ == nullptr;
  }

  void wait() const {
    std::unique_lock<std::mutex> lock(mutex_);
    changed_.wait(lock, [this] { return job_ == nullptr; });
  }

  /// Swaps `garbage` for an empty one. Call it at most once a job: the last was taken before that job ran.
  void discard(Garbage& garbage) noexcept {
    {
      const std::lock_guard<std::mutex> lock(mutex_);
      std::swap(garbage_, garbage);
      has_garbage_ = true;
    }
    changed_.notify_all();
  }

 private:
  void serve() noexcept {
    std::unique_lock<std::mutex> lock(mutex_);
    while (true) {
      changed_.wait(lock, [this] { return stop_ || has_garbage_ || job_ != nullptr; });
      if (stop_) return;
      if (std::exchange(has_garbage_, false)) {
        Garbage garbage;
        std::swap(garbage, garbage_);
        lock.unlock();
        garbage = Garbage();
        lock.lock();
      } else {
        Job& job = *job_;
        lock.unlock();
        job.run(stop_);
        lock.lock();
        job_ = nullptr;
        changed_.notify_all();
      }
    }
  }

  mutable std::mutex mutex_;
  mutable std::condition_variable changed_;
  Job* job_ = nullptr;
  Garbage garbage_;
  bool has_garbage_ = false;
  std::atomic<bool> stop_ = false;
  std::thread thread_;
};

}  // namespace rise::detail
