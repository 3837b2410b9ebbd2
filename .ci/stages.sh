# What .ci/run and .ci/platforms share. Each sets `stages` and `packages`, defines a function
# stage_NAME for each stage, and ends with run_stages.
# shellcheck shell=bash

strict=(-Wall -Wextra -Wpedantic -Wconversion -Wshadow -Werror)
jobs=${JOBS:-$(nproc)}

export CXXFLAGS=-Werror CMAKE_GENERATOR=Ninja
# In a virtual machine the compilers lose much time to page faults, which huge pages spare them.
export GLIBC_TUNABLES=glibc.malloc.hugetlb=1

install_packages() {
  local package missing=() sudo=()
  for package in "${packages[@]}"; do
    dpkg-query -W -f '${Status}\n' "$package" 2>/dev/null | grep -q 'ok installed' ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  ((EUID == 0)) || sudo=(sudo)
  # One unreachable source fails the update, but need not fail the install.
  "${sudo[@]}" apt-get update -q
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -qy --no-install-recommends "${missing[@]}"
}

# configure PRESET DIRECTORY OPTION...: afresh, so that this stage's compiler and flags apply.
configure() {
  cmake --fresh --preset "$1" -B "build/$2" "${@:3}"
}

# test_preset PRESET: builds it and runs its tests.
test_preset() {
  configure "$1" "$1"
  cmake --build "build/$1" -j "$jobs"
  ctest --preset "$1"
}

# include_public_headers [FIND_TEST...]: an #include line for each top-level header.
include_public_headers() {
  find include/blockarc -maxdepth 1 -name '*.hpp' "$@" -printf '#include <blockarc/%P>\n' |
    LC_ALL=C sort
}

# The same for the headers in every folder, since some of those are opt-in.
include_every_header() {
  include_public_headers
  find include/blockarc -mindepth 2 -name '*.hpp' -printf '#include <blockarc/%P>\n' | LC_ALL=C sort
}

# run_stage STAGE: ends with a line that gives its result and its time.
run_stage() {
  local started=$SECONDS status result=passed
  echo "== $1"
  # Not inside `if` or `||`, where the shell would ignore set -e.
  (
    set -e
    shopt -s inherit_errexit
    "stage_$1"
  )
  status=$?
  ((status == 0)) || result=FAILED
  printf '== %-9s %s %5d s\n' "$1" "$result" $((SECONDS - started)) | tee "build/stages/$1"
}

# run_stages [STAGE...]: those stages, or all. One that fails does not stop the others. If `filler`
# names a stage, that runs beside them, on the processor time that they leave.
run_stages() {
  local stage failed=()
  (($#)) || set -- "${stages[@]}"
  for stage; do
    if [[ $(type -t "stage_$stage") != function ]]; then
      echo "usage: $0 [STAGE...], where the stages are: ${stages[*]}" >&2
      exit 2
    fi
  done
  install_packages || {
    echo "FAILED: could not install the packages"
    exit 1
  }

  rm -rf build/stages
  mkdir -p build/stages
  if [[ -n ${filler:-} && " $* " == *" $filler "* ]]; then
    (
      renice -n 19 -p "$BASHPID" >/dev/null
      run_stage "$filler"
    ) &>build/stages/filler.log &
  fi
  for stage; do
    [[ $stage == "${filler:-}" ]] || run_stage "$stage"
  done
  wait
  [[ ! -f build/stages/filler.log ]] || cat build/stages/filler.log

  echo
  for stage; do
    cut -c4- "build/stages/$stage"
    grep -q ' passed ' "build/stages/$stage" || failed+=("$stage")
  done
  if ((${#failed[@]})); then
    echo "FAILED after $SECONDS s: ${failed[*]}"
    exit 1
  fi
  echo "PASSED in $SECONDS s"
}
