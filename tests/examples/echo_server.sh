#!/bin/sh
# Checks that the server holds a flood back, and returns all of it. The arguments run the example.
set -eu

actual=$(mktemp)
trap 'rm -f "$actual"' EXIT
"$@" >"$actual"
diff - "$actual" <<'END'
held back
67118080 of 67118080 bytes came back
END
