#!/bin/sh
# Checks that the README quotes this example's code and its output exactly. The arguments are the
# command that runs it.
set -eu
root=$(dirname "$0")/../..

# The nth fenced block under the README's heading.
quoted() {
  awk -v wanted="$1" '/^## / { inside = /^## Find/ }
    inside && /^```/ { fences++; next }
    inside && fences == 2 * wanted - 1' "$root/README.md"
}

actual=$(mktemp)
trap 'rm -f "$actual"' EXIT

sed -n '/^struct SearchBox /,/^};/p' "$root/examples/find_bugs.cpp" >"$actual"
test -s "$actual"
quoted 1 | diff - "$actual"

"$@" >"$actual"
quoted 2 | diff - "$actual"
