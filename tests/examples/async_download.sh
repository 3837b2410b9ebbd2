#!/bin/sh
# Checks what the downloads print, in any order. The arguments are the command that runs them.
set -eu

actual=$(mktemp)
trap 'rm -f "$actual"' EXIT
"$@" >"$actual"
LC_ALL=C sort -o "$actual" "$actual"
diff - "$actual" <<'END'
/fruit: apple
/fruit: banana
/fruit: cherry
/missing failed: status 404 Not Found
/nobody failed: Connection refused
/slow failed: timed out
END
