// Images from bytes: damaged JPEG files, and the encodings of ROS.

#include <cstddef>
#include <cstdint>
#include <opencv2/core.hpp>
#include <opencv2/imgcodecs.hpp>
#include <string>
#include <vector>

#include "rise/vision/detail/images/image_decoding.hpp"
#include "rise/vision/detail/images/raw_image.hpp"
#include "support/catch.hpp"
#include "support/scratch.hpp"

namespace rise::test {
namespace {

std::string noise_as_jpeg(int type, const std::vector<int>& settings) {
  cv::Mat image(75, 101, type);
  cv::RNG(1).fill(image, cv::RNG::UNIFORM, 0, 256);
  std::vector<uchar> bytes;
  cv::imencode(".jpg", image, bytes, settings);
  return {bytes.begin(), bytes.end()};
}

cv::Mat gray_of_raw(const std::string& bytes, const char* encoding, cv::Size size_px, bool is_big_endian = false) {
  return vision::detail::raw_to_gray(bytes, vision::detail::raw_encoding(encoding, "it"), size_px,
                                     bytes.size() / static_cast<std::size_t>(size_px.height), is_big_endian, "it");
}

TEST_CASE("A JPEG file that lost packets is refused, and a sound one of any kind is read") {
  const int type = GENERATE(CV_8UC1, CV_8UC3);
  for (const std::vector<int>& settings : {std::vector<int>{cv::IMWRITE_JPEG_QUALITY, 100},
                                           {cv::IMWRITE_JPEG_QUALITY, 30, cv::IMWRITE_JPEG_OPTIMIZE, 1},
                                           {cv::IMWRITE_JPEG_RST_INTERVAL, 3}}) {
    const std::string sound = noise_as_jpeg(type, settings);
    CHECK(vision::detail::decode_image_bytes(sound, "sound").cols == 101);
    for (std::size_t at = sound.size() / 3; at < sound.size() * 2 / 3; at += 97) {
      const std::string damaged = sound.substr(0, at) + sound.substr(at + sound.size() / 4);
      REQUIRE_THAT(refusal([&] { vision::detail::decode_image_bytes(damaged, "a.jpg"); }),
                   ContainsSubstring("a.jpg: it is damaged"));
    }
  }
  CHECK(vision::detail::decode_image_bytes(noise_as_jpeg(type, {cv::IMWRITE_JPEG_PROGRESSIVE, 1}), "it").cols == 101);
}

TEST_CASE("Raw images keep their channels' weights and their byte order") {
  const std::string red_then_none("\xff\0\0", 3);
  CHECK(gray_of_raw(red_then_none, "rgb8", {1, 1}).at<uchar>(0) == 76);
  CHECK(gray_of_raw(red_then_none, "bgr8", {1, 1}).at<uchar>(0) == 29);
  CHECK(gray_of_raw("\x01\x02", "mono16", {1, 1}).at<std::uint16_t>(0) == 0x0201);
  CHECK(gray_of_raw("\x01\x02", "mono16", {1, 1}, true).at<std::uint16_t>(0) == 0x0102);

  for (const std::string pattern : {"rggb", "bggr", "gbrg", "grbg"}) {
    std::string red_scene;
    for (std::size_t pixel = 0; pixel < 64; ++pixel)
      red_scene += pattern[pixel / 8 % 2 * 2 + pixel % 2] == 'r' ? '\xff' : '\0';
    CHECK(gray_of_raw(red_scene, ("bayer_" + pattern + '8').c_str(), {8, 8}).at<uchar>(4, 4) == 76);
  }
}

}  // namespace
}  // namespace rise::test
