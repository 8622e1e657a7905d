# What the scripts of this folder share. It changes to the top of the source tree, and makes the scratch folder `work`.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
cd "$root"
source .cmake/setup.sh
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# For the checks that call a compiler themselves. They are strings, so that the jobs of `each` can inherit them.
export work
export includes="-I include -isystem /usr/include/eigen3 -isystem /usr/include/opencv4"
export warnings="-Wall -Wextra -Wpedantic -Wshadow -Werror"

# each FUNCTION: calls it for every line of standard input, on all cores, and fails at the end if a call did.
each() {
  export -f "${1?}"
  xargs -d '\n' -P "$jobs" -n 1 bash -euc "$1"' "$1" || { echo "failed: $1" >&2; exit 1; }' "$1"
}

# once_for SOURCE TAG COMMAND...: runs the command unless it has passed before on exactly this code. The code is the
# source, the project's files that it reaches, these scripts and the tools' versions; TAG tells checks of one source apart.
export passed_dir=${RISE_CI_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/rise-ci}
once_for() {
  local stamp
  stamp=$passed_dir/$({
    echo "$2 $tools"
    reached_by "$1" | grep -v "^$work" | xargs cat .clang-tidy .ci/{common.sh,headers,tidy,snippets}
    grep -v '^#line' "$1"
  } | sha256sum | cut -d' ' -f1)
  [[ -e $stamp ]] || { "${@:3}" && mkdir -p "$passed_dir" && touch "$stamp"; }
}

# Lists the project's files that a source reaches. Without the system's folders this is quick.
reached_by() {
  local file
  for file in $(included_by "$1"); do [[ ! -f $file ]] || echo "$file"; done
}
included_by() {
  g++ -std=c++17 -nostdinc -I . -I include -I tests -I examples/instances -w $all_macros -M -MG "$1" | tr -s ' \\' '\n'
}

all_macros="$(grep -rhoE 'RISE_(HAVE|PROGRAM|SOURCE)_[A-Z_]+' include examples tests benchmarks | sort -u | sed 's/.*/-D&="."/') -DWITH_IO -DWITH_VISION"
tools=$(dpkg-query -W g++ clang clang-tidy libeigen3-dev catch2 2>/dev/null || date +%s)
export all_macros tools
export -f once_for reached_by included_by
