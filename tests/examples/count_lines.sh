#!/bin/sh
# Checks count_lines against find and wc. The arguments are the command that runs it.
set -eu

work=$(mktemp -d)
trap 'chmod -R u+rwx "$work"; rm -rf "$work"' EXIT
tree=$work/tree

fail() {
  echo "FAILED: $step: $*"
  cat "$work/out" "$work/err"
  exit 1
}

# expect STATUS COMMAND...
expect() {
  wanted=$1
  shift
  status=0
  "$@" >"$work/out" 2>"$work/err" || status=$?
  [ "$status" -eq "$wanted" ] || fail "exit status $status, not $wanted"
  [ "$wanted" -ne 0 ] || [ ! -s "$work/err" ] || fail "it wrote to stderr"
}

totals() {
  files=$(find "$1" -type f -exec printf '%.0sx' {} + | wc -c)
  lines=$(find "$1" -type f -exec cat {} + | wc -l)
  bytes=$(find "$1" -type f -exec cat {} + | wc -c)
  echo "$((files)) files, $((lines)) lines, $((bytes)) bytes"
}

printed() { [ "$(tail -n 1 "$work/out")" = "$1" ] || fail "expected $1"; }
complained() { grep -qF -- "$1" "$work/err" || fail "no message names $1"; }

step="an empty directory"
mkdir "$tree"
expect 0 "$@" "$tree"
printed "0 files, 0 lines, 0 bytes"

step="every kind of entry"
mkdir "$tree/many" "$tree/empty directory" "$work/outside"
: >"$tree/empty"
printf 'one\ntwo' >"$tree/no trailing newline"
printf 'a\r\nb\r\n\0\032\377\n' >"$tree/.binary"
echo text >"$tree/a name
of two lines"
awk 'BEGIN { for (i = 0; i < 100000; i++) print i }' >"$tree/larger than the buffer"
ln "$tree/.binary" "$tree/hard link"
echo outside >"$work/outside/file"
ln -s "$work/outside" "$tree/link to a directory"
ln -s "$work/outside/file" "$tree/link to a file"
ln -s nowhere "$tree/dangling link"
ln -s . "$tree/loop"
mkfifo "$tree/fifo"
deep=$tree
i=0
while [ $((i += 1)) -le 1000 ]; do
  echo "$i" >"$tree/many/$i"
  [ "$i" -gt 300 ] || deep=$deep/d
done
mkdir -p "$deep"
echo bottom >"$deep/file"
all=$(totals "$tree")
expect 0 "$@" "$tree"
printed "$all"

step="few descriptors"
(ulimit -n 100 && expect 0 "$@" "$tree/")
printed "$all"

step="DIR is itself a link"
expect 0 "$@" "$tree/link to a directory"
printed "1 files, 1 lines, 8 bytes"

step="a missing directory"
expect 1 "$@" "$work/missing"
complained "$work/missing"

step="DIR is not a directory"
expect 1 "$@" "$tree/fifo"
complained "$tree/fifo"

step="bad usage"
expect 2 "$@"
complained usage
expect 2 "$@" "$tree" "$tree"
complained usage

step="unreadable entries"
mkdir "$tree/locked" "$tree/unsearchable"
for file in secret locked/file unsearchable/file; do echo hidden >"$tree/$file"; done
chmod 0 "$tree/secret" "$tree/locked"
chmod 400 "$tree/unsearchable"
# Root reads everything, unless it gives up the capabilities that let it.
limited=
if [ -r "$tree/secret" ]; then
  limited="setpriv --bounding-set=-dac_override,-dac_read_search"
fi
if $limited sh -c '! cat "$0"' "$tree/secret" >/dev/null 2>&1; then
  expect 1 $limited "$@" "$tree"
  printed "$all"
  complained "$tree/secret"
  complained "$tree/locked"
  complained "$tree/unsearchable/file"
else
  echo "skipped: $step, because this user can read everything"
fi
