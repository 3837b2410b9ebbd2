#!/bin/sh
# Checks every line that the coroutines example prints. The arguments are the command that runs it.
set -eu

actual=$(mktemp)
trap 'rm -f "$actual"' EXIT
"$@" >"$actual"
diff - "$actual" <<'END'
[main] counting the primes below 100000
[main] found 9592
[background] tidying up, a little later
[main] done
END
