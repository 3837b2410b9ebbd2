# What the toolchains that use `zig c++` share. Each sets zig_target first. `zig` must be on PATH.
set(CMAKE_CXX_COMPILER zig c++ -target ${zig_target})
set(CMAKE_CXX_CREATE_STATIC_LIBRARY "zig ar rcs <TARGET> <OBJECTS>")

# Unoptimised, zig would add both by itself.
add_compile_options(-g0 -fno-sanitize=undefined)

# zig brings the system's headers and libraries. Those of the host must not be found.
set(CMAKE_FIND_ROOT_PATH "${CMAKE_BINARY_DIR}/doctest")
set(CMAKE_FIND_ROOT_PATH_MODE_INCLUDE ONLY)
set(CMAKE_FIND_ROOT_PATH_MODE_LIBRARY ONLY)
