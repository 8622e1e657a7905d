#pragma once

/// @file
/// A guard against an endless loop of yaml-cpp.

#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/yaml.h>

#include <sstream>
#include <string>

namespace rise::io::detail {

/// At a comma outside all brackets, yaml-cpp 0.7 finds one empty document after another, and LoadAll() keeps them all.
/// @throws YAML::Exception for that, as for any other fault.
inline void require_finite_documents(const std::string& text) {
  struct Starts final : YAML::EventHandler {
    void OnDocumentStart(const YAML::Mark& mark) override {
      if (mark.pos == last_position) throw YAML::ParserException(mark, "a comma outside all brackets");
      last_position = mark.pos;
    }
    void OnDocumentEnd() override {}
    void OnNull(const YAML::Mark& /*mark*/, YAML::anchor_t /*anchor*/) override {}
    void OnAlias(const YAML::Mark& /*mark*/, YAML::anchor_t /*anchor*/) override {}
    void OnScalar(const YAML::Mark& /*mark*/, const std::string& /*tag*/, YAML::anchor_t /*anchor*/,
                  const std::string& /*value*/) override {}
    void OnSequenceStart(const YAML::Mark& /*mark*/, const std::string& /*tag*/, YAML::anchor_t /*anchor*/,
                         YAML::EmitterStyle::value /*style*/) override {}
    void OnSequenceEnd() override {}
    void OnMapStart(const YAML::Mark& /*mark*/, const std::string& /*tag*/, YAML::anchor_t /*anchor*/,
                    YAML::EmitterStyle::value /*style*/) override {}
    void OnMapEnd() override {}

    int last_position = -1;
  } starts;
  std::istringstream stream(text);
  YAML::Parser parser(stream);
  while (parser.HandleNextDocument(starts)) continue;
}

}  // namespace rise::io::detail
