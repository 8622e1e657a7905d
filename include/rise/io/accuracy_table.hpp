#pragma once

/// @file
/// The table of `rise_evaluate`: many runs side by side, and beside the paper's figures.

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "rise/io/detail/text/numbers.hpp"
#include "rise/io/detail/text/text.hpp"
#include "rise/io/run_result.hpp"

namespace rise::io {
namespace detail {

struct PaperResult {
  std::string_view sequence;
  double without_loops_cm;
  double with_loops_cm;
};

/// RISE (vio) and RISE (lc) in the table "Position RMSE (cm) on EuRoC datasets" of Ke, Wu and Roumeliotis, 2019.
inline constexpr std::array<PaperResult, 11> kPaperResults = {{{"mh_01_easy", 16.1, 5.1},
                                                               {"mh_02_easy", 19.3, 12.0},
                                                               {"mh_03_medium", 21.9, 8.4},
                                                               {"mh_04_difficult", 24.1, 16.1},
                                                               {"mh_05_difficult", 30.5, 25.6},
                                                               {"v1_01_easy", 5.1, 4.1},
                                                               {"v1_02_medium", 7.0, 3.3},
                                                               {"v1_03_difficult", 11.6, 6.7},
                                                               {"v2_01_easy", 6.6, 5.5},
                                                               {"v2_02_medium", 10.4, 4.0},
                                                               {"v2_03_difficult", 10.1, 11.7}}};

/// For `MH_01_easy`, `MH_01` or `mh01`, but not for `sim_mh01`, which is other data.
inline std::optional<double> paper_rmse_cm(const std::string& sequence, bool loops) {
  const auto squeezed = [](std::string_view name) {
    std::string letters = lowercase(name);
    replace_all(letters, "_", "");
    return letters;
  };
  for (const PaperResult& result : kPaperResults) {
    const std::string full = squeezed(result.sequence);
    if (squeezed(sequence) == full || squeezed(sequence) == full.substr(0, 4)) {
      return loops ? result.with_loops_cm : result.without_loops_cm;
    }
  }
  return std::nullopt;
}

/// Text that Markdown shows as it is. An underscore within a word needs no mark.
inline std::string markdown_text(std::string_view text) {
  const auto is_in_word = [text](std::size_t at) {
    return at < text.size() &&
           (is_digit(text[at]) || (text[at] >= 'a' && text[at] <= 'z') || (text[at] >= 'A' && text[at] <= 'Z'));
  };
  std::string escaped;
  for (std::size_t at = 0; at < text.size(); ++at) {
    const bool emphasizes = text[at] == '_' && !(is_in_word(at - 1) && is_in_word(at + 1));
    if (emphasizes || contains("\\`*[]<>|&~#$", text.substr(at, 1))) escaped += '\\';
    escaped += text[at] == '\n' || text[at] == '\r' ? ' ' : text[at];
  }
  return escaped;
}

/// The first two columns are text, the others numbers.
inline std::string markdown_table(const std::vector<std::vector<std::string>>& rows) {
  std::vector<std::size_t> widths(rows.front().size(), 3);
  for (const std::vector<std::string>& row : rows) {
    for (std::size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], row[i].size());
  }
  std::string text;
  for (const std::vector<std::string>& row : rows) {
    std::string rule;
    for (std::size_t i = 0; i < row.size(); ++i) {
      const std::string padding(widths[i] - row[i].size(), ' ');
      text += "| " + (i < 2 ? row[i] + padding : padding + row[i]) + ' ';
      rule += "| " + std::string(widths[i] - 1, '-') + (i < 2 ? "- " : ": ");
    }
    text += "|\n" + (&row == &rows.front() ? rule + "|\n" : "");
  }
  return text;
}

}  // namespace detail

/// Keeps a row for each run, and not the run.
class AccuracyTable {
 public:
  /// A run that failed gets no figures, as they would be those of a part of its sequence.
  void add(const RunResult& run) {
    Row row{run.sequence_name, run.config.slam.loops, run.failure, {}, statistics_of(run), 0};
    if (run.failure.empty()) row.accuracy = run.accuracy;
    if (run.frames_read > 0) {
      row.pose_share = static_cast<double>(run.frames.size()) / static_cast<double>(run.frames_read);
    }
    rows_.push_back(row);
  }

  /// Whether any run failed.
  bool has_failure() const {
    return std::any_of(rows_.begin(), rows_.end(), [](const Row& row) { return !row.failure.empty(); });
  }

  /// The rows, geometric means of the errors, and the cause of each failure.
  std::string markdown() const {
    std::vector<std::vector<std::string>> table = {{"sequence", "loops", "causal RMSE (cm)", "final RMSE (cm)",
                                                    "position NEES", "rotation NEES", "poses (%)", "frame (ms)",
                                                    "99% (ms)", "paper (cm)"}};
    std::string failures;
    for (const Row& row : rows_) {
      table.push_back(cells_of(row));
      if (!row.failure.empty()) {
        failures +=
            "- " + detail::markdown_text(row.name + (row.loops ? "" : " without loops") + ": " + row.failure) + '\n';
      }
    }
    for (const bool loops : {false, true}) append_means(table, loops);
    if (std::none_of(rows_.begin(), rows_.end(),
                     [](const Row& row) { return detail::paper_rmse_cm(row.name, row.loops); })) {
      for (std::vector<std::string>& cells : table) cells.pop_back();
    }
    return detail::markdown_table(table) + (failures.empty() ? "" : "\nFailed:\n\n" + failures);
  }

 private:
  struct Row {
    std::string name;
    bool loops;
    std::string failure;
    std::optional<Accuracy> accuracy;
    RunStatistics statistics;
    double pose_share;
  };

  static std::string cell(const std::optional<double>& value, int decimals, double unit = 1) {
    return value ? detail::format_fixed(unit * *value, decimals) : "";
  }

  static std::vector<std::string> cells_of(const Row& row) {
    const Accuracy accuracy = row.accuracy.value_or(Accuracy());
    const std::string no_score = row.failure.empty() ? "no truth" : "failed";
    return {detail::markdown_text(row.name),
            row.loops ? "yes" : "no",
            row.accuracy ? cell(accuracy.causal_rmse_m, 2, 100) : no_score,
            cell(accuracy.final_rmse_m, 2, 100),
            cell(accuracy.position_nees, 1),
            cell(accuracy.rotation_nees, 1),
            row.failure.empty() ? cell(row.pose_share, 0, 100) : "",
            row.failure.empty() ? cell(row.statistics.mean_frontend_ms, 2) : "",
            row.failure.empty() ? cell(row.statistics.p99_frontend_ms, 2) : "",
            cell(detail::paper_rmse_cm(row.name, row.loops), 1)};
  }

  void append_means(std::vector<std::vector<std::string>>& table, bool loops) const {
    double log_causal = 0;
    double log_final = 0;
    int count = 0;
    for (const Row& row : rows_) {
      if (row.loops != loops || !row.accuracy || !row.accuracy->final_rmse_m) continue;
      log_causal += std::log(row.accuracy->causal_rmse_m);
      log_final += std::log(*row.accuracy->final_rmse_m);
      ++count;
    }
    if (count < 2) return;
    table.push_back({"geometric mean of " + std::to_string(count), loops ? "yes" : "no",
                     cell(std::exp(log_causal / count), 2, 100), cell(std::exp(log_final / count), 2, 100)});
    table.back().resize(table.front().size());
  }

  std::vector<Row> rows_;
};

}  // namespace rise::io
