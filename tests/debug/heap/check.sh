#!/bin/sh
# Checks track_heap.hpp, in a program of its own: the unit tests replace operator new themselves.
#
#   check.sh COMPILER FLAGS...
set -eu
here=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"$@" -O0 -DBLOCKARC_DIAGNOSTICS=1 "$here/program.cpp" -o "$work/program"
"$work/program"
