// The command rise-slam: the C++ program, with bags that Python reads. It keeps the GIL throughout.

#include <cstddef>
#include <filesystem>
#include <iostream>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "bindings.hpp"
#include "shared/interrupts.hpp"
#include "shared/slam_program.hpp"

namespace rise::python {
namespace {

std::string bytes_of(const nb::bytes& bytes) { return {bytes.c_str(), bytes.size()}; }

/// Text that may hold a path.
std::string text_of(nb::handle text) {
  return bytes_of(nb::bytes(nb::module_::import_("os").attr("fsencode")(nb::str(text))));
}

/// The program gives one line and an exit status for the library's errors, so Python's become those.
template <typename Work>
auto with_library_errors(const Work& work) {
  try {
    return work();
  } catch (const nb::python_error& error) {
    if (error.matches(error_type("InputError"))) throw InputError(text_of(error.value()));
    throw Error(text_of(error.matches(error_type("Error")) ? nb::str(error.value()) : nb::repr(error.value())));
  }
}

/// Over a rise_slam._bags.sensors.BagSensors.
class BagStream final : public io::SensorStream {
 public:
  explicit BagStream(nb::object sensors) : sensors_(std::move(sensors)) {}

  std::optional<ImuSample> next_imu() override {
    return with_library_errors([this]() -> std::optional<ImuSample> {
      const nb::object sample = sensors_.attr("next_imu")();
      if (sample.is_none()) return std::nullopt;
      const auto at = [&sample](int index) { return nb::cast<double>(sample[index]); };
      return ImuSample{nb::cast<Nanoseconds>(sample[0]), {at(1), at(2), at(3)}, {at(4), at(5), at(6)}};
    });
  }

  std::optional<io::StreamedImage> next_image(std::size_t camera) override {
    return with_library_errors([this, camera]() -> std::optional<io::StreamedImage> {
      const nb::object image = sensors_.attr("next_image")(camera);
      if (image.is_none()) return std::nullopt;
      return io::StreamedImage{
          nb::cast<Nanoseconds>(image.attr("time_ns")),   bytes_of(nb::cast<nb::bytes>(image.attr("data"))),
          nb::cast<std::string>(image.attr("encoding")),  nb::cast<bool>(image.attr("is_compressed")),
          nb::cast<int>(image.attr("width_px")),          nb::cast<int>(image.attr("height_px")),
          nb::cast<std::size_t>(image.attr("row_bytes")), nb::cast<bool>(image.attr("is_big_endian"))};
    });
  }

  double share_read() const override { return nb::cast<double>(sensors_.attr("share_read")()); }

  std::vector<std::string> warnings() const override {
    std::vector<std::string> lines;
    for (const nb::handle line : sensors_.attr("warnings")()) lines.push_back(text_of(line));
    return lines;
  }

  std::string imu_name() const override { return text_of(sensors_.attr("imu_name")()); }
  std::string camera_name(std::size_t camera) const override { return text_of(sensors_.attr("camera_name")(camera)); }

 private:
  nb::object sensors_;
};

int run_command(const std::vector<nb::bytes>& arguments, const nb::callable& is_bag, const nb::callable& open_bag) {
  std::vector<std::string> words = {"rise-slam"};
  for (const nb::bytes& argument : arguments) words.push_back(bytes_of(argument));
  std::vector<char*> pointers;
  pointers.reserve(words.size());
  for (std::string& word : words) pointers.push_back(word.data());
  const command::BagReader bags{
      [&](const std::filesystem::path& path) {
        return with_library_errors([&] { return nb::cast<bool>(is_bag(path)); });
      },
      [&](const std::filesystem::path& path, const command::Topics& topics) {
        return with_library_errors([&] {
          return std::make_shared<BagStream>(
              open_bag(path, topics.images, topics.imu, topics.calibrated_images, topics.calibrated_imu));
        });
      }};
  return command::slam_program(static_cast<int>(pointers.size()), pointers.data(), &bags);
}

}  // namespace

void bind_command(nb::module_& module) {
  module.def("run_command", &run_command, "arguments"_a, "is_bag"_a, "open_bag"_a);
  module.def("pass_on_interrupt", &command::pass_on_interrupt, "status"_a);
}

}  // namespace rise::python
