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

# run_stages [STAGE...]: those stages, or all. One that fails does not stop the others.
run_stages() {
  local stage started status result summary=() failed=()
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

  for stage; do
    echo "== $stage"
    started=$SECONDS
    # Not inside `if` or `||`, where the shell would ignore set -e.
    (
      set -e
      shopt -s inherit_errexit
      "stage_$stage"
    )
    status=$?
    result=passed
    if ((status != 0)); then
      result=FAILED
      failed+=("$stage")
    fi
    summary+=("$(printf '%-9s %s %5d s' "$stage" "$result" $((SECONDS - started)))")
    echo "== ${summary[-1]}"
  done

  printf '%s\n' "" "${summary[@]}"
  if ((${#failed[@]})); then
    echo "FAILED after $SECONDS s: ${failed[*]}"
    exit 1
  fi
  echo "PASSED in $SECONDS s"
}
