# A project that is all C, with options that a C++ compiler refuses. WAY is how it gets blockarc.
cmake_minimum_required(VERSION 3.21)
project(consumer LANGUAGES C)
add_compile_options(-std=c99 -pedantic-errors -Wall -Wstrict-prototypes -Werror)

if(WAY STREQUAL "add_subdirectory")
  add_subdirectory(blockarc)
else()
  include(FetchContent)
  FetchContent_Declare(blockarc GIT_REPOSITORY "${URL}" GIT_TAG main)
  FetchContent_MakeAvailable(blockarc)
endif()

add_executable(plain_c main.c)
target_link_libraries(plain_c PRIVATE blockarc::libdispatch)
