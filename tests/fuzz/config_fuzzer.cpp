// Any bytes, read as a file of options or as one `name=value`, give an InputError or values that survive being written
// and read again.

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "fuzzing.hpp"
#include "rise/io/config_file.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace rise::fuzzing;
  namespace detail = rise::io::detail;
  const std::string bytes(data, data + size);
  rise::io::Config config;
  const bool is_file = accepts([&] { config = detail::read_options(detail::YamlMap::parse(lines_of(bytes)), {}); });
  try {
    if (!is_file) rise::io::set_option(config, bytes);
    config.validate();
  } catch (const rise::InputError&) {
    return 0;
  }
  detail::for_each_config_option(config, [](std::string_view name, auto value, std::string_view /*help*/) {
    require(detail::parse_option<decltype(value)>(name, detail::format_option(value)) == value);
  });
  return 0;
}
