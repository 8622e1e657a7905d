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

# Prints a file that holds all the given programs: first their headers, then each of them in a namespace of its own.
join_programs() {
  local file count=0
  for file; do
    grep -E '^#(include|if|el|endif)' "$file" | while read -r line; do
      [[ $line =~ \"(.*)\" && -e ${file%/*}/${BASH_REMATCH[1]} ]] && line="#include \"${file%/*}/${BASH_REMATCH[1]}\""
      echo "$line  // NOLINT"
    done
  done
  for file; do
    echo "#define LLVMFuzzerTestOneInput LLVMFuzzerTestOneInput$((++count))  // NOLINT"
    printf 'namespace program_%d {\n#include "%s"\n}\n#undef LLVMFuzzerTestOneInput\n' $count "$file"
  done
}
export -f join_programs
