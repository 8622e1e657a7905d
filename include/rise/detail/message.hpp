#pragma once

/// @file
/// Error messages with numbers in them, the same under any locale.

#include <iomanip>
#include <locale>
#include <ostream>
#include <sstream>
#include <string>
#include <string_view>

#include "rise/error.hpp"
#include "rise/time.hpp"

namespace rise::detail {

/// Out of line, because a stream's constructor and destructor would otherwise be most of the code of every message.
class MessageStream {
 public:
  [[gnu::noinline]] MessageStream() {
    text_.imbue(std::locale::classic());
    text_.precision(4);
  }
  MessageStream(const MessageStream&) = delete;
  MessageStream& operator=(const MessageStream&) = delete;
  [[gnu::noinline]] ~MessageStream() = default;

  std::ostream& out() { return text_; }
  [[gnu::noinline]] std::string text() const { return text_.str(); }

 private:
  std::ostringstream text_;
};

/// Joins text and numbers, the latter with four significant digits.
template <typename... Parts>
std::string compose_message(const Parts&... parts) {
  MessageStream message;
  (message.out() << ... << parts);
  return message.text();
}

/// A stamp in seconds, to the millisecond.
inline std::string format_time(Nanoseconds time_ns) {
  return compose_message(std::fixed, std::setprecision(3), to_seconds(time_ns), " s");
}

/// Refuses a value that is not `valid`. `allowed` ends the sentence "it must be".
template <typename Value, typename... Parts>
void require_that(bool valid, std::string_view name, Value value, const Parts&... allowed) {
  if (!valid) throw InputError(compose_message(name, " is ", value, "; it must be ", allowed...));
}

/// Refuses a value outside the range, as NaN always is.
template <typename Value>
void require_within(std::string_view name, Value value, double lowest, double highest) {
  const auto number = static_cast<double>(value);
  require_that(number >= lowest && number <= highest, name, value, lowest, " to ", highest);
}

}  // namespace rise::detail
