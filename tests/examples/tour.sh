#!/bin/sh
# Checks every line that the tour prints. The arguments are the command that runs it.
set -eu

actual=$(mktemp)
trap 'rm -f "$actual"' EXIT
"$@" >"$actual"
diff - "$actual" <<'END'
Strong references count
  after make: 1
  with a second owner: 2
  after it lets go: 1
  in a pool: 2
  after the pool ends: 1
  Rex is destroyed
Weak references become null
  count with a weak reference: 1
  it reads: the dog
  a message to it gives: 4
  Fido is destroyed
  now it reads: null
  a message to null gives: 0
Blocks move to the heap when they are kept
  with no captures: global
  a stack_block as an argument: stack
  its copy: heap
  count of the dog it captured: 2
  count of the block after another copy: 2
  count of the dog once the block is gone: 1
  Laika is destroyed
A byref follows its blocks
  declared: 0, on the stack
  after a stack block ran twice: 2, on the stack
  captured by a heap block: 2, on the heap
  after that block ran on a queue: 3, on the heap
END
