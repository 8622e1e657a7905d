#pragma once

/// @file
/// From images to the frames of tracks that VisualInertialSlam takes, on a thread of its own.
///
///     pipeline.add_imu(sample);                                  // and to the estimator as well
///     if (pipeline.full()) slam.add_frame(pipeline.take());
///     pipeline.add_image(time_ns, image);                        // or add_images(time_ns, {left, right})
///     ...
///     while (!pipeline.empty()) slam.add_frame(pipeline.take());
///
/// Call a pipeline from one thread at a time. Its frames depend on the samples and images and on their order, never on
/// timing. It leaves OpenCV's global settings alone.

#include <algorithm>
#include <condition_variable>
#include <cstddef>
#include <deque>
#include <exception>
#include <functional>
#include <mutex>
#include <opencv2/core.hpp>
#include <optional>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "rise/error.hpp"
#include "rise/vi/calibration.hpp"
#include "rise/vi/types.hpp"
#include "rise/vision/detail/image_frontend.hpp"
#include "rise/vision/options.hpp"
#include "rise/vision/place_map.hpp"

namespace rise::vision {

/// Tracks points through images, and marks those seen on an earlier visit with Observation::same_as. A point
/// that several cameras see has the same id in each.
class ImagePipeline {
 public:
  /// Gives an image. It runs on the pipeline's thread, and must not call the pipeline.
  using ImageLoader = std::function<cv::Mat()>;

  /// @param places What earlier runs have seen, from places().
  /// @param mask Empty, or an image of the calibration's size whose black pixels are never tracked.
  /// @throws InputError if an argument is not valid.
  explicit ImagePipeline(const Calibration& calibration, const VisionOptions& options = {}, PlaceMap places = {},
                         const cv::Mat& mask = cv::Mat())
      : ImagePipeline(calibration, options, std::move(places), std::vector<cv::Mat>(mask.empty() ? 0 : 1, mask)) {}

  /// The same with no mask, or one for each camera, which may be empty.
  ImagePipeline(const Calibration& calibration, const VisionOptions& options, PlaceMap places,
                const std::vector<cv::Mat>& masks)
      : capacity_(static_cast<std::size_t>(options.queued_images)),
        camera_count_(calibration.camera_count()),
        frontend_(calibration, options, std::move(places), masks),
        worker_([this] { work(); }) {}

  ImagePipeline(const ImagePipeline&) = delete;
  ImagePipeline& operator=(const ImagePipeline&) = delete;
  ImagePipeline(ImagePipeline&&) = delete;
  ImagePipeline& operator=(ImagePipeline&&) = delete;

  /// Waits for the image in hand, and drops those behind it.
  ~ImagePipeline() {
    {
      const std::lock_guard<std::mutex> lock(mutex_);
      stopping_ = true;
    }
    changed_.notify_all();
    worker_.join();
  }

  /// An image uses the samples added before it, which should reach to about its time. A sample that is not finite, or
  /// not later than the one before, is skipped.
  void add_imu(const ImuSample& sample) {
    // Written so that NaN fails, and no product can overflow.
    const bool plausible = sample.gyro_rad_s.norm() < 1e6 && sample.accel_m_s2.norm() < 1e6;
    if (!plausible || (last_imu_ns_ && sample.time_ns <= *last_imu_ns_)) return;
    imu_.push_back(sample);
    if (imu_.size() > kMaxWaitingSamples) imu_.pop_front();
    last_imu_ns_ = sample.time_ns;
  }

  /// Queues an image of the first camera, stamped on the camera's clock. It must be of the calibration's size, and
  /// gray, BGR or BGRA of 8 or 16 bits.
  /// @throws InputError if it is not later than the one before.
  /// @throws Error if the pipeline is full().
  void add_image(Nanoseconds time_ns, ImageLoader loader) {
    if (!loader) throw InputError("the loader of the image at " + std::to_string(time_ns) + " ns is empty");
    std::vector<ImageLoader> loaders(camera_count_);
    loaders.front() = std::move(loader);
    add_images(time_ns, std::move(loaders));
  }

  /// The same for an image in memory, which is copied.
  void add_image(Nanoseconds time_ns, const cv::Mat& image) { add_image(time_ns, loader_of(image)); }

  /// Queues the simultaneous images of a rig, one for each camera. They take one place in the queue, and give one
  /// frame. The loader of a camera that has no image at this time is empty.
  /// @throws InputError if their number is not that of the cameras, or all are missing; and as add_image().
  void add_images(Nanoseconds time_ns, std::vector<ImageLoader> loaders) {
    if (loaders.size() != camera_count_) {
      throw InputError("there are " + std::to_string(loaders.size()) + " images at " + std::to_string(time_ns) +
                       " ns for " + std::to_string(camera_count_) +
                       " cameras; give an empty one for a camera that has none");
    }
    if (std::all_of(loaders.begin(), loaders.end(), std::logical_not<>())) {
      throw InputError("all images at " + std::to_string(time_ns) + " ns are empty; leave that frame out");
    }
    if (last_image_ns_ && time_ns <= *last_image_ns_) {
      throw InputError("the image at " + std::to_string(time_ns) + " ns is not later than the one before, at " +
                       std::to_string(*last_image_ns_) + " ns; add images in order of time");
    }
    if (full()) throw Error("the image pipeline is full; take() a frame first, or raise queued_images");
    {
      const std::lock_guard<std::mutex> lock(mutex_);
      Job& job = jobs_.emplace_back();
      job.time_ns = time_ns;
      job.loaders = std::move(loaders);
      job.imu.swap(imu_);
    }
    last_image_ns_ = time_ns;
    changed_.notify_all();
  }

  /// The same for images in memory, which are copied. That of a camera that has none is empty.
  void add_images(Nanoseconds time_ns, const std::vector<cv::Mat>& images) {
    std::vector<ImageLoader> loaders;
    loaders.reserve(images.size());
    for (const cv::Mat& image : images) loaders.push_back(image.empty() ? ImageLoader() : loader_of(image));
    add_images(time_ns, std::move(loaders));
  }

  /// Whether VisionOptions::queued_images have been added and not yet taken.
  bool full() const { return jobs_.size() >= capacity_; }

  /// Whether every image's frame has been taken.
  bool empty() const { return jobs_.empty(); }

  /// Whether take() would return without waiting.
  bool ready() const {
    const std::lock_guard<std::mutex> lock(mutex_);
    return done_ > 0;
  }

  /// Waits for the oldest image's frame. If that image failed, this throws instead, and the pipeline goes on without
  /// it. An image that only repeats the one before is dropped: its frame is that one's again, with that one's stamp,
  /// which VisualInertialSlam counts and ignores. On a rig, a repeated image counts as missing while another is new.
  /// @throws InputError if the image was of the wrong type or size; and whatever its loader threw.
  /// @throws Error if the pipeline is empty().
  Frame take() {
    if (empty()) throw Error("the image pipeline has no frame to take; add an image first");
    std::unique_lock<std::mutex> lock(mutex_);
    changed_.wait(lock, [this] { return done_ > 0; });
    Frame frame = std::move(jobs_.front().frame);
    const std::exception_ptr error = jobs_.front().error;
    jobs_.pop_front();
    --done_;
    if (error) std::rethrow_exception(error);
    return frame;
  }

  /// The places of this run and of the earlier ones. It waits for the images added so far.
  PlaceMap places() const {
    std::unique_lock<std::mutex> lock(mutex_);
    changed_.wait(lock, [this] { return done_ == jobs_.size(); });
    return frontend_.places();
  }

 private:
  static constexpr std::size_t kMaxWaitingSamples = 100000;

  struct Job {
    Nanoseconds time_ns = 0;
    std::vector<ImageLoader> loaders;
    std::deque<ImuSample> imu;
    Frame frame;
    std::exception_ptr error;
  };

  static ImageLoader loader_of(const cv::Mat& image) {
    return [copy = image.clone()] { return copy; };
  }

  void work() {
    std::unique_lock<std::mutex> lock(mutex_);
    while (true) {
      changed_.wait(lock, [this] { return stopping_ || done_ < jobs_.size(); });
      if (stopping_) return;
      Job& job = jobs_[done_];  // A deque keeps it in place while its ends change.
      lock.unlock();
      try {
        for (const ImuSample& sample : job.imu) frontend_.add_imu(sample);
        std::vector<std::optional<cv::Mat>> images(camera_count_);
        for (std::size_t camera = 0; camera < camera_count_; ++camera) {
          if (job.loaders[camera]) images[camera] = job.loaders[camera]();
        }
        if (std::optional<Frame> frame = frontend_.process(job.time_ns, images)) last_frame_ = std::move(*frame);
        job.frame = last_frame_;
      } catch (...) {
        job.error = std::current_exception();
      }
      lock.lock();
      ++done_;
      changed_.notify_all();
    }
  }

  std::size_t capacity_;
  std::size_t camera_count_;
  detail::ImageFrontend frontend_;  // The worker's, while it has jobs.
  Frame last_frame_;                // Likewise.
  std::deque<ImuSample> imu_;
  std::optional<Nanoseconds> last_imu_ns_;
  std::optional<Nanoseconds> last_image_ns_;

  mutable std::mutex mutex_;
  mutable std::condition_variable changed_;
  std::deque<Job> jobs_;  // Only the caller changes its length. The first `done_` are finished.
  std::size_t done_ = 0;
  bool stopping_ = false;
  std::thread worker_;
};

}  // namespace rise::vision
