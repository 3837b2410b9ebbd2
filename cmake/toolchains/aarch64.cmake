# AArch64 Linux with Debian's cross compiler, run under qemu-user.
set(CMAKE_SYSTEM_NAME Linux)
set(CMAKE_SYSTEM_PROCESSOR aarch64)
set(CMAKE_CXX_COMPILER aarch64-linux-gnu-g++)

# Keeps the host's /usr/include off the include path.
set(CMAKE_FIND_ROOT_PATH /usr/aarch64-linux-gnu)
set(CMAKE_FIND_ROOT_PATH_MODE_INCLUDE ONLY)
set(CMAKE_FIND_ROOT_PATH_MODE_LIBRARY ONLY)

# Set in the environment, so that the tests can start copies of themselves without binfmt_misc.
set(CMAKE_CROSSCOMPILING_EMULATOR
  env QEMU_LD_PREFIX=${CMAKE_FIND_ROOT_PATH} BLOCKARC_TEST_EMULATOR=qemu-aarch64 qemu-aarch64)
