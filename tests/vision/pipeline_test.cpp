#include <atomic>
#include <chrono>
#include <future>
#include <limits>
#include <opencv2/core.hpp>
#include <stdexcept>
#include <thread>

#include "support/catch.hpp"
#include "vision/rendered_run.hpp"

namespace rise::test {
namespace {

using vision::ImagePipeline;

cv::Mat blank_image() { return {240, 376, CV_8UC1, cv::Scalar(90)}; }

TEST_CASE("frames do not depend on the queue's length, on OpenCV's threads or on bad IMU samples") {
  RenderedRun run(small_laps(0.2));
  const vision::PlaceMap places = run.track();
  const std::vector<Frame> frames = run.recording.frames;

  std::vector<ImuSample>& imu = run.recording.imu;
  imu.insert(imu.begin() + 100, imu[90]);
  imu.insert(imu.begin() + 200, {imu[199].time_ns + 1, {std::numeric_limits<double>::quiet_NaN(), 0, 0}, {0, 0, 0}});
  vision::VisionOptions options = small_options();
  options.queued_images = 1;
  const int threads = cv::getNumThreads();
  cv::setNumThreads(threads > 1 ? 1 : 2);
  CHECK(identical(run.track(options), places));
  cv::setNumThreads(threads);
  CHECK(identical(run.recording.frames, frames));
}

TEST_CASE("the queue is bounded, and keeps the images' order") {
  vision::VisionOptions options;
  options.queued_images = 2;
  ImagePipeline pipeline(small_calibration(), options);
  CHECK_THROWS_WITH(pipeline.take(), ContainsSubstring("no frame"));
  std::promise<void> go;
  std::thread::id loading_thread;
  pipeline.add_image(10, [&, allowed = go.get_future().share()] {
    loading_thread = std::this_thread::get_id();
    allowed.wait();
    return blank_image();
  });
  CHECK_THROWS_WITH(pipeline.add_image(10, blank_image()), ContainsSubstring("not later"));
  CHECK_THROWS_AS(pipeline.add_image(15, ImagePipeline::ImageLoader()), InputError);
  pipeline.add_image(20, blank_image());
  CHECK(pipeline.full());
  CHECK_FALSE(pipeline.ready());
  CHECK_THROWS_WITH(pipeline.add_image(30, blank_image()), ContainsSubstring("full"));
  go.set_value();
  CHECK(pipeline.places().keyframes.empty());
  CHECK(pipeline.ready());
  CHECK(pipeline.take().time_ns == 10);
  pipeline.add_image(30, blank_image());
  CHECK(pipeline.take().time_ns == 20);
  CHECK(pipeline.take().time_ns == 30);
  CHECK(pipeline.empty());
  CHECK(loading_thread != std::this_thread::get_id());
}

TEST_CASE("a bad image's error reaches the caller in its turn, and the tracks go on") {
  const RenderedRun run(small_laps(0.02));
  ImagePipeline pipeline(run.recording.calibration, small_options());
  pipeline.add_image(0, run.images[0]);
  pipeline.add_image(1, []() -> cv::Mat { throw std::out_of_range("no such file"); });
  pipeline.add_image(2, cv::Mat(480, 752, CV_8UC1, cv::Scalar(0)));
  pipeline.add_image(3, cv::Mat(240, 376, CV_32FC1, cv::Scalar(0)));
  pipeline.add_image(4, cv::Mat());
  pipeline.add_image(50000000, run.images[1]);
  const Frame first = pipeline.take();
  CHECK_THROWS_AS(pipeline.take(), std::out_of_range);
  CHECK_THROWS_WITH(pipeline.take(), ContainsSubstring("752 x 480") && ContainsSubstring("376 x 240"));
  CHECK_THROWS_WITH(pipeline.take(), ContainsSubstring("CV_32FC1"));
  CHECK_THROWS_WITH(pipeline.take(), ContainsSubstring("empty"));
  CHECK(shared_tracks(first, pipeline.take()) >= 80);
}

TEST_CASE("destruction drops the queued images") {
  std::atomic<int> loaded = 0;
  {
    vision::VisionOptions options;
    options.queued_images = 200;
    ImagePipeline pipeline(small_calibration(), options);
    for (Nanoseconds time_ns = 0; !pipeline.full(); ++time_ns) {
      pipeline.add_image(time_ns, [&loaded] {
        ++loaded;
        std::this_thread::sleep_for(std::chrono::milliseconds(50));
        return blank_image();
      });
    }
  }
  CHECK(loaded < 200);
}

TEST_CASE("bad options, cameras and place maps are refused with the cause") {
  vision::VisionOptions options;
  options.outlier_threshold_px = std::numeric_limits<double>::quiet_NaN();
  CHECK_THROWS_WITH(ImagePipeline(small_calibration(), options), ContainsSubstring("outlier_threshold_px"));
  CHECK_THROWS_AS(ImagePipeline(Calibration()), InputError);
  Calibration tiny = small_calibration();
  tiny.camera.height_px = 40;
  tiny.camera.cy = 20;
  CHECK_THROWS_WITH(ImagePipeline(tiny), ContainsSubstring("too small"));

  vision::PlaceMap places{5, {vision::PlaceKeyframe()}};
  places.keyframes[0].features.resize(1);
  CHECK_NOTHROW(places.validate());
  places.keyframes[0].features[0].id = 5;
  CHECK_THROWS_WITH(ImagePipeline(small_calibration(), {}, places), ContainsSubstring("track 5"));
  places.keyframes[0].features[0].bearing_camera.x() = std::numeric_limits<float>::quiet_NaN();
  CHECK_THROWS_WITH(places.validate(), ContainsSubstring("bearing"));
  places.keyframes[0].features.assign(4097, {});
  CHECK_THROWS_WITH(places.validate(), ContainsSubstring("4096"));
}

}  // namespace
}  // namespace rise::test
