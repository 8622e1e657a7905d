#pragma once

// What the command lines of pose_graph and landmark_slam share.

#include <filesystem>
#include <fstream>
#include <map>
#include <optional>
#include <string>
#include <system_error>

#include "command.hpp"
#include "rise/io/detail/own_files.hpp"
#include "rise/io/detail/text/numbers.hpp"
#include "rise/nonlinear/smoother_options.hpp"

namespace command {

inline void add_estimator_option(CLI::App& app, rise::SmootherEstimator& estimator) {
  const std::map<std::string, rise::SmootherEstimator> names{{"optimal", rise::SmootherEstimator::kOptimal},
                                                             {"ise", rise::SmootherEstimator::kInverseSchmidt},
                                                             {"rise", rise::SmootherEstimator::kRise}};
  estimator = rise::SmootherEstimator::kOptimal;
  app.add_option_function<std::string>(
         "--estimator", [names, &estimator](const std::string& name) { estimator = names.at(name); },
         "Which one (default: optimal)")
      ->check(CLI::IsMember(names).description(""))
      ->type_name("optimal|ise|rise");
}

/// An earlier result has vertex lines alone, with each number as short as it can be.
inline void require_replaceable_result(const std::string& input, const std::string& out) {
  namespace files = rise::io::detail;
  std::error_code absent;
  if (std::filesystem::equivalent(input, out, absent)) {
    throw rise::InputError(out + " is the input; give another --out");
  }
  if (!files::holds_data(out)) return;
  files::require_replaceable(out, "VERTEX_");
  std::ifstream file(out);
  for (std::string word; file >> word;) {
    const std::optional<double> number = files::parse_plain<double>(word);
    const bool is_own_number = files::parse_plain<rise::Key>(word) || (number && files::format_exact(*number) == word);
    if (!is_own_number && !files::starts_with(word, "VERTEX_")) files::refuse_to_replace(out);
  }
}

}  // namespace command
