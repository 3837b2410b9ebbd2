#!/bin/sh
# Checks every line that the cache example prints. The arguments are the command that runs it.
set -eu

actual=$(mktemp)
trap 'rm -f "$actual"' EXIT
"$@" >"$actual"
diff - "$actual" <<'END'
right answers: 10000 of 10000
entries: 100
12 before the write: 144
12 after the write: a gross
100: missing
END
