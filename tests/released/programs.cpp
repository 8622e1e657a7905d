// usage: released_programs NAME
// Runs programs/NAME.cpp. They share this file so that the library's templates are instantiated once.

// All that they include comes first, and is then skipped inside the namespaces.
#include <cmath>
#include <cstdio>
#include <iostream>
#include <map>
#include <rise/rise.hpp>
#include <rise/sim/linear_world.hpp>
#include <string>

// Only the real main() returns 0 by itself. So each main(), which ends its file, becomes a block of a function start().
// clang-format off
#define main() start() {  // NOLINT(readability-identifier-naming, bugprone-macro-parentheses)

namespace released::readme {
#include "programs/readme.cpp"
return 0; } }

namespace released::tutorial_embedding {
#include "programs/tutorial_embedding.cpp"
return 0; } }

namespace released::tutorial_schmidt {
#include "programs/tutorial_schmidt.cpp"
return 0; } }

namespace released::exploration {
#include "programs/exploration.cpp"
return 0; } }

namespace released::relocalization {
#include "programs/relocalization.cpp"
return 0; } }

namespace released::custom_schmidt {
#include "programs/custom_schmidt.cpp"
return 0; } }

#undef main
// clang-format on

int main(int argc, char** argv) {
  const std::map<std::string, int (*)()> programs = {{"readme", released::readme::start},
                                                     {"tutorial_embedding", released::tutorial_embedding::start},
                                                     {"tutorial_schmidt", released::tutorial_schmidt::start},
                                                     {"exploration", released::exploration::start},
                                                     {"relocalization", released::relocalization::start},
                                                     {"custom_schmidt", released::custom_schmidt::start}};
  return argc == 2 ? programs.at(argv[1])() : 2;
}
