# 32-bit x86 Linux with Debian's cross compiler, run directly on an x86-64 host.
set(CMAKE_SYSTEM_NAME Linux)
set(CMAKE_SYSTEM_PROCESSOR i686)
set(CMAKE_CXX_COMPILER i686-linux-gnu-g++)

# Keeps the host's /usr/include off the include path.
set(CMAKE_FIND_ROOT_PATH /usr/i686-linux-gnu)
set(CMAKE_FIND_ROOT_PATH_MODE_INCLUDE ONLY)
set(CMAKE_FIND_ROOT_PATH_MODE_LIBRARY ONLY)

# Programs use the cross compiler's own loader and libraries, so the host needs no 32-bit ones.
string(JOIN " " CMAKE_EXE_LINKER_FLAGS_INIT
  -Wl,--dynamic-linker=${CMAKE_FIND_ROOT_PATH}/lib/ld-linux.so.2
  -Wl,--disable-new-dtags,-rpath,${CMAKE_FIND_ROOT_PATH}/lib)
