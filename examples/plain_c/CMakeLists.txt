# A project of its own. Copy the folder anywhere, and point CMAKE_PREFIX_PATH at an installed blockarc.
cmake_minimum_required(VERSION 3.21)
project(plain_c LANGUAGES C)

find_package(blockarc 0.2 REQUIRED)

add_executable(plain_c main.c)
target_link_libraries(plain_c PRIVATE blockarc::libdispatch)
