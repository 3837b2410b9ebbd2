#!/bin/sh
# Runs program.cpp under gdb, and compares what the printers show with its `// print` comments.
#
#   check.sh COMPILER FLAGS...
set -eu
here=$(cd "$(dirname "$0")" && pwd)
gdb -nx -batch -ex 'python pass' >/dev/null 2>&1 || {
  echo "skipped: needs gdb with Python"
  exit 77
}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

sed -n 's|^ *// print \([^ ]*\): |\1 |p' "$here/program.cpp" >"$work/expected"
test -s "$work/expected"
{
  printf '%s\n' "source $here/../../../gdb/blockarc_printers.py" 'set width 0' 'break stop' run up
  printf '%s\n' 'printf "@names=s/OWNER/%p/;s/BUTTON/%p/\n", owner.pointer_, protocol.pointer_'
  while read -r expression _; do
    printf '%s\n' "echo @$expression=" "output $expression" 'echo \n'
  done <"$work/expected"
} >"$work/commands"

status=0
for diagnostics in 0 1; do
  "$@" -g -O0 -DBLOCKARC_DIAGNOSTICS=$diagnostics "$here/program.cpp" -o "$work/program"
  gdb -nx -batch -x "$work/commands" "$work/program" >"$work/output" 2>&1 || status=1
  names=$(sed -n 's/^@names=//p' "$work/output")
  while read -r expression pattern; do
    pattern=$(printf '%s\n' "$pattern" | sed "$names")
    # Without diagnostics there are no zombies, only freed memory.
    [ "$expression$diagnostics" != zombie0 ] || continue
    sed -n "s/^@$expression=//p" "$work/output" | sed 's/ >/>/g' | grep -Eq "$pattern" || {
      echo "with BLOCKARC_DIAGNOSTICS=$diagnostics, $expression does not match $pattern"
      status=1
    }
  done <"$work/expected"
  cat "$work/output"
done
exit $status
