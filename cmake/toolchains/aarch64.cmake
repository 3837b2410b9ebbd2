# AArch64 Linux with Debian's cross compiler, run under qemu-user.
set(CMAKE_SYSTEM_NAME Linux)
set(CMAKE_SYSTEM_PROCESSOR aarch64)
set(CMAKE_CXX_COMPILER aarch64-linux-gnu-g++)

# Keeps the host's /usr/include off the include path.
set(CMAKE_FIND_ROOT_PATH /usr/aarch64-linux-gnu)
set(CMAKE_FIND_ROOT_PATH_MODE_INCLUDE ONLY)
set(CMAKE_FIND_ROOT_PATH_MODE_LIBRARY ONLY)

# qemu-user 7.2 fails an assertion of its own when the forked child of a process with threads starts
# a thread, so these cases cannot run on it.
string(JOIN "," cases_with_threads_after_fork
  "a child forked before first use works normally*"
  "after a later fork? new queues work*"
  "a child forked from a task? while other threads are busy*"
  "a forked child is refused the parent?s sources*"
  "a signal that every thread blocks arrives*")
# /proc shows the host's number for a system call, so the library cannot see a thread in sigwait()
# or ppoll().
set(cases_that_read_system_calls "workers that start while the main thread *")

# Set in the environment, so that the tests can start copies of themselves without binfmt_misc.
set(CMAKE_CROSSCOMPILING_EMULATOR env
  QEMU_LD_PREFIX=${CMAKE_FIND_ROOT_PATH}
  BLOCKARC_TEST_EMULATOR=qemu-aarch64
  "BLOCKARC_TEST_EXCLUDE=${cases_with_threads_after_fork},${cases_that_read_system_calls}"
  qemu-aarch64)
