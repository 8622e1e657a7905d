#include <filesystem>
#include <opencv2/core.hpp>
#include <opencv2/imgproc.hpp>
#include <string>

#include "rise/vision/image_files.hpp"
#include "support/catch.hpp"
#include "support/scratch.hpp"
#include "vision/rendered_run.hpp"

namespace rise::test {
namespace {

cv::Mat rendered(const sim::RoomRenderer& renderer, const Eigen::Vector3d& p_world_imu, Nanoseconds time_ns = 0) {
  sim::GrayImage image = renderer.render({time_ns, Eigen::Quaterniond::Identity(), p_world_imu});
  return cv::Mat(image.height_px, image.width_px, CV_8UC1, image.pixels.data()).clone();
}

double rms_difference(const cv::Mat& a, const cv::Mat& b) { return cv::norm(a, b) / std::sqrt(a.total()); }

sim::Room long_room() { return {Eigen::Vector3d(-2, -9, -3), Eigen::Vector3d(6, 9, 3)}; }

TEST_CASE("a rendered image is close to one of four times the resolution, averaged down") {
  Calibration fine = small_calibration();
  fine.camera.width_px *= 4;
  fine.camera.height_px *= 4;
  fine.camera.fx *= 4;
  fine.camera.fy *= 4;
  fine.camera.cx = 4 * fine.camera.cx + 1.5;
  fine.camera.cy = 4 * fine.camera.cy + 1.5;
  cv::Mat averaged;
  cv::resize(rendered({fine, long_room(), {1, 0, 0}}, {0, 0, 0}), averaged, {376, 240}, 0, 0, cv::INTER_AREA);
  const sim::RoomRenderer renderer(small_calibration(), long_room(), {1, 0, 0});
  CHECK(rms_difference(rendered(renderer, {0, 0, 0}), averaged) < 10);
  CHECK(rms_difference(rendered(renderer, {0, 0.05, 0}), averaged) > 20);
}

TEST_CASE("texture repeats only on request, and noise has its stated size") {
  const sim::RoomRenderer unique(small_calibration(), long_room(), {1, 0, 2});
  const sim::RoomRenderer tiled(small_calibration(), long_room(), {1, 1.5, 0});
  CHECK(rms_difference(rendered(tiled, {3, 0, 0}), rendered(tiled, {3, 1.5, 0})) < 1);
  CHECK(rms_difference(rendered(unique, {3, 0, 0}), rendered(unique, {3, 1.5, 0})) > 40);
  CHECK(rms_difference(rendered(unique, {3, 0, 0}), rendered(unique, {3, 0, 0})) == 0);
  CHECK_THAT(rms_difference(rendered(unique, {3, 0, 0}), rendered(unique, {3, 0, 0}, 1)),
             WithinRel(2 * std::sqrt(2), 0.05));
  CHECK_THROWS_WITH(rendered(unique, {7, 0, 0}), ContainsSubstring("outside the room"));
  CHECK_THROWS_WITH(sim::RoomRenderer(small_calibration(), long_room(), {1, -1, 0}), ContainsSubstring("repeat_m"));
}

TEST_CASE("rendered images are written in the EuRoC layout, on the camera's clock, and read back") {
  const Scratch scratch;
  const std::filesystem::path folder = scratch / "cam0";
  Calibration calibration = small_calibration();
  calibration.time_offset_ns = 100;
  const sim::RoomRenderer renderer(calibration, long_room(), {1, 2, 2});
  ImuState pose;
  pose.time_ns = 1000;
  vision::write_rendered_images(folder, renderer, {pose});

  CHECK(read_lines(folder / "data.csv").at(1) == "900,900.png");
  CHECK(rms_difference(vision::read_image(folder / "data/900.png"), rendered(renderer, {0, 0, 0}, 1000)) == 0);
  CHECK_THROWS_WITH(vision::read_image(folder / "data/901.png"), ContainsSubstring("901.png"));
  CHECK_THROWS_WITH(vision::read_image(folder / "data.csv"), ContainsSubstring("cannot decode"));
  CHECK_THROWS_AS(vision::write_rendered_images(folder / "data.csv", renderer, {pose}), Error);
  for (const char* name : {"cut.png", "cut.jpg"}) {
    cv::imwrite((folder / name).string(), rendered(renderer, {0, 0, 0}));
    CHECK(vision::read_image(folder / name).cols == 376);
    std::filesystem::resize_file(folder / name, std::filesystem::file_size(folder / name) / 2);
    CHECK_THROWS_WITH(vision::read_image(folder / name), ContainsSubstring("cut short"));
  }
}

}  // namespace
}  // namespace rise::test
