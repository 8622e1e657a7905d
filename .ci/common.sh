# What the scripts of this folder share. It changes to the top of the source tree, and makes the scratch folder `work`.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
cd "$root"
source cmake/setup.sh
export RISE_VENV=${RISE_VENV:-$build_root/venv}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# For the checks that call a compiler themselves. They are strings, so that the jobs of `each` can inherit them.
export work
export includes="-DRISE_SEPARATE_COMPILATION -I include -isystem /usr/include/eigen3 -isystem /usr/include/opencv4"
export warnings="-Wall -Wextra -Wpedantic -Wshadow -Werror"

# each FUNCTION: calls it for every line of standard input, on all cores, and fails at the end if a call did.
each() {
  export -f "${1?}"
  xargs -d '\n' -P "$jobs" -n 1 bash -euc "$1"' "$1" || { echo "failed: $1" >&2; exit 1; }' "$1"
}

# parse COMPILER SOURCE [OPTION...]: type-checks a file, but for the bodies of function templates that it instantiates.
# Those take the longest, and the stages that build programs see them all. Compilers get to them at the end of a file,
# so they are stopped there by an error, which must be their first.
parse() {
  local said
  said=$(printf '#include "%s"\nstatic_assert(false, "end of the check");\n' "$2" |
    "$1" "${@:3}" $includes $warnings -Wfatal-errors -fsyntax-only -x c++ - 2>&1 || true)
  grep -q 'error: .*end of the check' <<<"$said" || { echo "$said" && false; }
}
export -f parse
