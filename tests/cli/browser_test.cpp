// report.html in a real browser.

#include <cstdlib>
#include <string>

#include "cli/program.hpp"
#include "support/catch.hpp"

namespace rise::test {
namespace {

std::string find_chromium() {
  const char* search_path = std::getenv("PATH");
  for (const std::string& folder : split(search_path == nullptr ? "" : search_path, ':')) {
    for (const char* name : {"/chromium", "/chromium-browser"}) {
      if (access((folder + name).c_str(), X_OK) == 0) return folder + name;
    }
  }
  return "";
}

// Loads the report in a frame and writes down what the browser made of it.
constexpr const char* kProbe = R"html(<!DOCTYPE html><pre id="facts"></pre>
<iframe src="out/report.html" width="1200" height="800" onload="
  const page = this.contentDocument;
  const facts = ['title=' + page.querySelector('h1').textContent,
                 'foreign=' + page.querySelectorAll('script, img, link, [src], [href]').length,
                 'requests=' + this.contentWindow.performance.getEntriesByType('resource').length,
                 'overflow=' + (page.documentElement.scrollWidth > 1200)];
  for (const chart of page.querySelectorAll('svg[id]')) {
    const drawn = [...chart.querySelectorAll('path:not(.grid)')].some(
        path => path.getBoundingClientRect().width > 100 && getComputedStyle(path).stroke != 'none');
    facts.push(chart.id + (drawn ? '=drawn' : '=blank'));
  }
  document.getElementById('facts').textContent = facts.join(';');
"></iframe>)html";

TEST_CASE("The report draws every chart in Chromium, loads nothing, and shows a name as text") {
  const std::string chromium = find_chromium();
  if (chromium.empty()) {
    WARN("Skipped: chromium is not on PATH");
    return;
  }
  const ShortSequence sequence;
  const std::filesystem::path folder = sequence / "<img src=x> &amp; co";
  std::filesystem::rename(sequence.folder(), folder);
  require_success(rise_slam({folder, "--out", sequence.out(), "--start-from-truth"}));

  Arguments arguments = {"--headless",
                         "--disable-gpu",
                         "--disable-quic",
                         "--no-first-run",
                         "--disable-background-networking",
                         "--disable-component-update",
                         "--disable-sync",
                         "--host-resolver-rules=MAP * ~NOTFOUND",
                         "--allow-file-access-from-files",
                         "--enable-logging=stderr",
                         "--user-data-dir=" + (sequence / "profile").string(),
                         "--dump-dom",
                         "file://" + sequence.write("probe.html", kProbe).string()};
  if (geteuid() == 0) arguments.emplace_back("--no-sandbox");  // Chromium's sandbox refuses to run as root.
  const Outcome browser = run_program(chromium, arguments);
  require_success(browser);
  CHECK_THAT(browser.error, !ContainsSubstring(":CONSOLE"));
  CHECK_THAT(browser.out,
             ContainsSubstring("title=&lt;img src=x&gt; &amp;amp; co;foreign=0;requests=0;overflow=false;"));
  for (const std::string chart :
       {"trajectory", "height", "error-0", "error-5", "frame-time", "measurements", "nonzeros", "sparsity"}) {
    CHECK_THAT(browser.out, ContainsSubstring(chart + "=drawn"));
  }
}

}  // namespace
}  // namespace rise::test
