#include <string>
#include <type_traits>

#include "rise/io/config_file.hpp"
#include "support/catch.hpp"
#include "support/scratch.hpp"

namespace rise::test {
namespace {

io::Config config_from(const std::string& text) {
  const Scratch scratch;
  return io::read_config(scratch.write("options.yaml", text));
}

std::string config_refusal(const std::string& text) {
  return refusal([&] { config_from(text); });
}

TEST_CASE("A file sets the options that it names and leaves the others") {
  const io::Config config =
      config_from("%YAML:1.0\nloops: No\nbackend: once\nwindow_poses: 12\nvision:\n  tracks: 99\n");
  CHECK(!config.slam.loops);
  CHECK(config.slam.backend == BackendPolicy::kOnce);
  CHECK(config.slam.window_poses == 12);
  CHECK(config.vision.tracks == 99);
  CHECK(config.slam.gravity_m_s2 == SlamOptions().gravity_m_s2);
  CHECK(io::to_yaml(config_from("# nothing\n")) == io::to_yaml({}));
}

TEST_CASE("Every option survives being printed and read") {
  io::Config changed;
  io::detail::for_each_config_option(changed, [](std::string_view, auto& value, std::string_view) {
    using Value = std::decay_t<decltype(value)>;
    if constexpr (std::is_same_v<Value, bool>) {
      value = !value;
    } else if constexpr (std::is_same_v<Value, BackendPolicy>) {
      value = value == BackendPolicy::kOnce ? BackendPolicy::kContinuous : BackendPolicy::kOnce;
    } else {
      value += static_cast<Value>(4.0 / 3);
    }
  });
  const io::Config read = config_from(io::to_yaml(changed));
  CHECK(io::to_yaml(read) == io::to_yaml(changed));
  CHECK(read.slam.gravity_m_s2 == SlamOptions().gravity_m_s2 + 4.0 / 3);
  CHECK_THAT(io::to_yaml({}), ContainsSubstring("\nloops: true\n") && ContainsSubstring("\n# "));
}

TEST_CASE("A misspelt option is named, with a suggestion") {
  CHECK_THAT(config_refusal("loops: true\nwindow_pose: 3\n"),
             ContainsSubstring("options.yaml, line 2: there is no option 'window_pose'. Did you mean 'window_poses'?"));
  CHECK_THAT(config_refusal("gravity: 9.8\n"), ContainsSubstring("Did you mean 'gravity_m_s2'?"));
  CHECK_THAT(config_refusal("vision:\n  trakcs: 3\n"), ContainsSubstring("Did you mean 'vision.tracks'?"));
  CHECK_THAT(config_refusal("zebra: 3\n"), ContainsSubstring("--print-options"));
}

TEST_CASE("A value of the wrong kind is refused") {
  CHECK_THAT(config_refusal("window_poses: 2.5\n"),
             ContainsSubstring("window_poses is '2.5', but must be a whole number"));
  CHECK_THAT(config_refusal("window_poses: 1e12\n"), ContainsSubstring("whole number"));
  CHECK_THAT(config_refusal("gravity_m_s2: nan\n"), ContainsSubstring("finite number"));
  CHECK_THAT(config_refusal("loops: maybe\n"), ContainsSubstring("true or false"));
  CHECK_THAT(config_refusal("backend: twice\n"), ContainsSubstring("once or continuous"));
  CHECK_THAT(config_refusal("loops:\n"), ContainsSubstring("'loops' lacks a value"));
  CHECK_THAT(config_refusal("loops:true\n"), ContainsSubstring("a space after the colon"));
  CHECK_THAT(config_refusal("loops: true\nloops: false\n"), ContainsSubstring("given twice"));
  CHECK_THAT(config_refusal("loops: true\n---\nloops: false\n"), ContainsSubstring("several YAML documents"));
}

TEST_CASE("An option is set from name=value") {
  io::Config config;
  io::set_option(config, "pixel_sigma_px = 1.25");
  CHECK(config.slam.pixel_sigma_px == 1.25);
  CHECK_THAT(refusal([&] { io::set_option(config, "loops"); }), ContainsSubstring("name=value"));
}

}  // namespace
TEST_CASE("the paper's settings load, for tracks and for images") {
  const io::Config config = io::read_config(RISE_SOURCE_DIR "/examples/config/paper.yaml");
  CHECK(config.slam.split_at_loops);
  CHECK_FALSE(config.vision.lucas_kanade);
}

}  // namespace rise::test
