#pragma once

// What the command lines of pose_graph and landmark_slam share.

#include <filesystem>
#include <map>
#include <string>
#include <system_error>

#include "command.hpp"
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

inline void require_other_file(const std::string& input, const std::string& out) {
  std::error_code absent;
  if (std::filesystem::equivalent(input, out, absent))
    throw rise::InputError(out + " is the input; give another --out");
}

}  // namespace command
