// rise_slam on a folder of images.

#include <string>

#include "cli/program.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

#ifdef RISE_HAVE_VISION

TEST_CASE("A sequence of images runs repeatably, and a bad image is refused with its cause") {
  const ShortSequence sequence({"--images", "--camera-rate", "10"});
  REQUIRE(!std::filesystem::exists(sequence.file("cam0/tracks.csv")));
  const Outcome outcome = sequence.run();
  require_success(outcome);
  CHECK_THAT(outcome.out, ContainsSubstring("41 poses for 41 frames"));
  CHECK(causal_rmse_cm(outcome) < 5);
  const std::string first = read_text(sequence.out("trajectory.txt"));
  CHECK((sequence.trajectory() == first));

  const std::string image = "cam0/data/1000000000.png";
  const std::string png = sequence.text(image);
  for (const std::string& damaged : {std::string("not an image"), png.substr(0, png.size() / 2)}) {
    sequence.rewrite(image, damaged);
    check_failure(sequence.run(), 2, "1000000000.png");
  }
  CHECK(read_lines(sequence.out("trajectory.txt")).size() == 10);
  std::filesystem::remove(sequence.file(image));
  check_failure(sequence.run(), 2, "1000000000.png");

  sequence.rewrite("cam0/sensor.yaml", replaced(sequence.text("cam0/sensor.yaml"), "[752, 480]", "[640, 480]"));
  check_failure(sequence.run(), 2, "0.png has the size 752 x 480, but the calibration's resolution is 640 x 480");
}

TEST_CASE("A repeated image is dropped with a warning, and --mask is checked") {
  const ShortSequence sequence({"--images", "--camera-rate", "10"});
  sequence.rewrite("cam0/data/1100000000.png", sequence.text("cam0/data/1000000000.png"));
  const Outcome outcome = sequence.run();
  require_success(outcome);
  CHECK_THAT(outcome.out,
             ContainsSubstring("40 poses for 40 frames") && ContainsSubstring("repeated images, dropped: 1"));
  const std::string unmasked = read_text(sequence.out("trajectory.txt"));

  const std::string mask = sequence.file("mask.pgm").string();
  sequence.rewrite("mask.pgm", "P5 752 480 255\n" + std::string(752 * 300, '\xff') + std::string(752 * 180, '\0'));
  require_success(sequence.run({"--start-from-truth", "--mask", mask}));
  CHECK((read_text(sequence.out("trajectory.txt")) != unmasked));
  check_failure(sequence.run({"--mask", mask, "--mask", mask}), 2, "2 masks are given for one camera");
  check_failure(sequence.run({"--mask", mask + ".png"}), 2, "does not exist");
  sequence.rewrite("mask.pgm", "P5 2 2 255\nabcd");
  check_failure(sequence.run({"--mask", mask}), 2, "mask.pgm has the size 2 x 2");
}

#else

TEST_CASE("Without OpenCV, a sequence of images is refused with the remedy") {
  const ShortSequence sequence;
  std::filesystem::remove(sequence.file("cam0/tracks.csv"));
  sequence.rewrite("cam0/data.csv", "0,0.png\n50000000,50000000.png\n");
  check_failure(sequence.run(), 2, "install OpenCV");
}

#endif

TEST_CASE("--tracks prefers the tracks to the images") {
  const ShortSequence sequence;
  sequence.rewrite("cam0/data.csv", "0,0.png\n50000000,50000000.png\n");
  sequence.rewrite("cam0/data/0.png", "not an image");
  CHECK(sequence.run().status == 2);
  require_success(sequence.run({"--start-from-truth", "--tracks"}));
}

}  // namespace
}  // namespace rise::test
