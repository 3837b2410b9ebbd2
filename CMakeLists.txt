cmake_minimum_required(VERSION 3.21)

include(cmake/version.cmake)
project(blockarc
  VERSION ${blockarc_header_version}
  DESCRIPTION "Objective-C's ARC, Blocks and dispatch queues in portable C++20"
  LANGUAGES CXX)

option(BLOCKARC_BUILD_TESTS "Build the tests" ${PROJECT_IS_TOP_LEVEL})
option(BLOCKARC_BUILD_EXAMPLES "Build the examples" ${PROJECT_IS_TOP_LEVEL})
option(BLOCKARC_BUILD_BENCHMARKS "Build the benchmarks" ${PROJECT_IS_TOP_LEVEL})
option(BLOCKARC_INSTALL "Install the headers and the CMake package" ${PROJECT_IS_TOP_LEVEL})

include(GNUInstallDirs)
find_package(Threads REQUIRED)

add_library(blockarc INTERFACE)
add_library(blockarc::blockarc ALIAS blockarc)
target_include_directories(blockarc INTERFACE
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_compile_features(blockarc INTERFACE cxx_std_20)
target_link_libraries(blockarc INTERFACE Threads::Threads)

# Opt-in: <dispatch/dispatch.h>, and the functions that it declares.
include(cmake/blockarc-libdispatch.cmake)
blockarc_add_c_functions(src/libdispatch.cpp)
add_library(blockarc_libdispatch INTERFACE)
add_library(blockarc::libdispatch ALIAS blockarc_libdispatch)
set_target_properties(blockarc_libdispatch PROPERTIES EXPORT_NAME libdispatch)
foreach(folder /blockarc/libdispatch "")
  target_include_directories(blockarc_libdispatch INTERFACE
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include${folder}>
    $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}${folder}>)
endforeach()
target_link_libraries(blockarc_libdispatch INTERFACE $<BUILD_INTERFACE:blockarc_c_functions>)

if(BLOCKARC_INSTALL)
  include(cmake/install.cmake)
endif()

# What follows is for the project's own programs. Options set on this directory reach no consumer.
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
if(MSVC)
  add_compile_options(/W4 /permissive- /bigobj)
else()
  add_compile_options(-Wall -Wextra -Wpedantic -Wconversion -Wshadow)
endif()
if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  add_compile_options(-Wa,-mbig-obj)
endif()

if(BLOCKARC_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
if(BLOCKARC_BUILD_EXAMPLES)
  add_subdirectory(examples)
endif()
if(BLOCKARC_BUILD_BENCHMARKS)
  add_subdirectory(tests/bench bench)
endif()
