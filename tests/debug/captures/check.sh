#!/bin/sh
# Checks that GCC 12 warns of a lambda inside a co_await, and that -Werror leaves that a warning.
#
#   check.sh COMPILER FLAGS...
set -eu
version=$(echo '__clang__ __GNUC__' | "$@" -E -P -xc++ -)
[ "$version" = '__clang__ 12' ] || exit 77

output=$(LC_ALL=C "$@" -O0 -Werror -S -o /dev/null "$(dirname "$0")/program.cpp" 2>&1) || failed=1
echo "$output"
[ -z "${failed-}" ]
[ "$(echo "$output" | grep -c 'warning: .*destroys the captures')" = 1 ]
echo "$output" | grep -q 'inlined from .*miscompiled'
