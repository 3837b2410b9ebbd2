#!/bin/sh
# Checks what BLOCKARC_DIAGNOSTICS does to a program of several files: on, off and mixed.
#
#   check.sh COMPILER FLAGS...
set -eu
here=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

expect() {
  output=$("$1" | tr '\n' '|')
  [ "$output" = "$2" ] || {
    echo "$1 printed $output and not $2"
    exit 1
  }
}

"$@" -O0 -c "$here/library.cpp" -o off.o
"$@" -O0 -c "$here/library.cpp" -o on.o -DBLOCKARC_DIAGNOSTICS=1 -fno-rtti -fno-exceptions

"$@" -O0 "$here/queries.cpp" off.o -o off -DBLOCKARC_DIAGNOSTICS=0
expect ./off 'off|refused|refused|refused|refused|'
"$@" -O0 "$here/queries.cpp" on.o -o on -DBLOCKARC_DIAGNOSTICS=1 -fno-rtti -fno-exceptions
expect ./on 'on|2 types|int|Early -> Early|'

for use in '!is_set(nullptr)' 'make_number()' 'made_before_main'; do
  "$@" -O0 -c "$here/caller.cpp" "-DUSE=$use" -o caller.o
  "$@" caller.o off.o -o matched
  ./matched
  if "$@" caller.o on.o -o mixed 2>/dev/null; then
    echo "a mixed build that uses $use linked"
    exit 1
  fi
done
