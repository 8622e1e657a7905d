# Shell functions that `run` and `.ci/run` share. They expect `root`, the top of the source tree.

build_root=${RISE_BUILD_DIR:-$root/build}

core_packages=(g++ cmake ninja-build libeigen3-dev)
program_packages=("${core_packages[@]}" libyaml-cpp-dev libcli11-dev)
vision_packages=(libopencv-{core,imgproc,imgcodecs,features2d}-dev)
test_packages=("${program_packages[@]}" "${vision_packages[@]}" catch2)
benchmark_packages=("${program_packages[@]}" "${vision_packages[@]}" libbenchmark-dev)
peer_packages=(libopenblas-dev libsuitesparse-dev libceres-dev)
python_packages=(python3-dev python3-venv)
packaging_packages=("${program_packages[@]}" "${vision_packages[@]}" clang git pkg-config)

say() { printf 'run: %s\n' "$*" >&2; }

cores=$(nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
memory_mb() { awk '/^MemTotal/ { print int($2 / 1024) }' /proc/meminfo 2>/dev/null || echo $((cores * 3000)); }

# One job a core, but no more than one for each 3 GB of memory.
default_jobs() {
  local fitting=$(($(memory_mb) / 3000))
  echo $((fitting < 1 ? 1 : fitting < cores ? fitting : cores))
}
jobs=${RISE_JOBS:-$(default_jobs)}

# need PACKAGE...: installs those of the Debian packages that are missing. Where it cannot, it lists them and goes on.
need() {
  local package missing=() as_root=()
  if ! command -v dpkg-query >/dev/null || ! command -v apt-get >/dev/null; then
    say "this is not Debian or Ubuntu; make sure that you have the equivalents of: $*"
    return
  fi
  for package in $(printf '%s\n' "$@" | sort -u); do
    [[ $(dpkg-query -W -f '${db:Status-Status} ' "$package" 2>/dev/null) =~ (^| )installed ]] || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  ((EUID == 0)) || as_root=(sudo)
  if [[ -n ${RISE_NO_INSTALL:-} ]] || { ((EUID != 0)) && ! command -v sudo >/dev/null; }; then
    say "going on without these packages; if that fails, run as root: apt-get install ${missing[*]}"
    return
  fi
  say "installing the missing packages${as_root[*]:+ with sudo}: ${missing[*]}"
  "${as_root[@]}" apt-get -q update >&2 || say "apt-get update failed; trying with the package lists at hand"
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get -q -y -o DPkg::Lock::Timeout=300 install --no-install-recommends "${missing[@]}" >&2
}

# quietly COMMAND...: shows the command's output only if it fails.
quietly() {
  local output
  output=$("$@" 2>&1) || {
    printf '%s\n' "$output" >&2
    return 1
  }
}

# configure PRESET [CMAKE_OPTION...]: sets `build` to the preset's folder, and configures it.
configure() {
  local generator=()
  build=$build_root/$1
  [[ -e $build/CMakeCache.txt ]] || ! command -v ninja >/dev/null || generator=(-G Ninja)
  quietly cmake -S "$root" -B "$build" ${generator[@]+"${generator[@]}"} -DRISE_BUILD_PYTHON=OFF --preset "$@"
}

# compile TARGET...: builds in `build`, keeping standard output free for the programs.
compile() { cmake --build "$build" --parallel "$jobs" --target "$@" >&2; }

# run_tests [LAYER...]: runs the tests in `build`.
run_tests() {
  local IFS='|'
  ctest --test-dir "$build" --parallel "$jobs" --output-on-failure --no-tests=error --tests-regex "^(${*:-.*})(-.*)?\$"
}

# Sets `python` to that of a virtual environment with all that the Python package and its tests need.
need_python() {
  local environment=${RISE_VENV:-$build_root/venv} dependencies
  python=$environment/bin/python
  need "${python_packages[@]}"
  mkdir -p "$environment"
  {
    ! command -v flock >/dev/null || flock 9 # Two stages of CI may get here at once.
    if cmp -s "$root/pyproject.toml" "$environment/pyproject.toml" && [[ -x $python ]]; then return; fi
    say "installing the Python packages of the tests into $environment"
    quietly python3 -m venv "$environment"
    quietly "$python" -m pip install --no-compile 'pip>=25.1'
    dependencies=$(sed -n '/^dependencies = \[/,/^]/s/^ *"\(.*\)",$/\1/p' "$root/pyproject.toml")
    quietly "$python" -m pip install --no-compile --group "$root/pyproject.toml:test" -r /dev/stdin <<<"$dependencies"
    cp "$root/pyproject.toml" "$environment"
  } 9>"$environment.lock"
}
