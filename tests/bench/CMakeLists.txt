# One program for each side, and `bench`, which samples them in turn and prints the tables.
# libdispatch, libobjc2 and the Blocks runtime all define the _Block_* symbols, so no program may
# link two of them.
if(NOT UNIX OR NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(STATUS "Skipping the benchmarks: they need a POSIX system and GCC or Clang")
  return()
endif()

set(CMAKE_RUNTIME_OUTPUT_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}")

# These follow the build type's flags, so every build type measures -O2. The alignment keeps the
# placement of code from deciding the rows that take a few cycles.
add_library(bench_options INTERFACE)
target_compile_features(bench_options INTERFACE cxx_std_20)
target_compile_options(bench_options INTERFACE -O2 -falign-functions=64)
target_include_directories(bench_options INTERFACE
  "${CMAKE_CURRENT_SOURCE_DIR}" "${CMAKE_CURRENT_BINARY_DIR}")
target_link_libraries(bench_options INTERFACE Threads::Threads)

add_library(bench_harness STATIC harness/harness.cpp)
target_link_libraries(bench_harness PUBLIC bench_options)

add_executable(bench report/main.cpp report/rows.cpp report/sampling.cpp)
add_executable(bench_chart report/chart.cpp)
target_link_libraries(bench PRIVATE bench_options)
target_link_libraries(bench_chart PRIVATE bench_options)

add_custom_target(benchmarks)
add_dependencies(benchmarks bench bench_chart)

set(bench_programs "")
set(bench_missing "")

# bench_side(source [library...]) builds the program bench_<source's stem>.
function(bench_side source)
  get_filename_component(stem "${source}" NAME_WE)
  add_executable(bench_${stem} "${source}")
  target_link_libraries(bench_${stem} PRIVATE bench_harness ${ARGN})
  add_dependencies(benchmarks bench_${stem})
  set(bench_programs ${bench_programs} "$<TARGET_FILE:bench_${stem}>" PARENT_SCOPE)
endfunction()

bench_side(ours/arc.cpp blockarc::blockarc)
bench_side(ours/block.cpp blockarc::blockarc)
bench_side(ours/dispatch.cpp blockarc::blockarc)
bench_side(ours/io.cpp blockarc::blockarc)
bench_side(ours/scenarios.cpp blockarc::blockarc)
bench_side(harness/compile_time.cpp)
bench_side(peers/standard.cpp)

find_path(BENCH_ASIO_INCLUDE asio/thread_pool.hpp)
if(BENCH_ASIO_INCLUDE)
  bench_side(peers/asio.cpp)
  target_include_directories(bench_asio SYSTEM PRIVATE "${BENCH_ASIO_INCLUDE}")
  bench_side(peers/asio_echo.cpp)
  target_include_directories(bench_asio_echo SYSTEM PRIVATE "${BENCH_ASIO_INCLUDE}")
else()
  list(APPEND bench_missing Asio)
endif()

find_package(TBB 2021 CONFIG QUIET)
if(TBB_FOUND)
  bench_side(peers/tbb.cpp TBB::tbb)
else()
  list(APPEND bench_missing oneTBB)
endif()

# The system's own runtime if it has one, rather than the copy that comes with a libdispatch.
find_library(BENCH_BLOCKS_LIBRARY BlocksRuntime NO_CMAKE_PATH NO_CMAKE_ENVIRONMENT_PATH)
find_path(BENCH_BLOCKS_INCLUDE Block.h NO_CMAKE_PATH NO_CMAKE_ENVIRONMENT_PATH)
find_library(BENCH_BLOCKS_LIBRARY BlocksRuntime)
find_path(BENCH_BLOCKS_INCLUDE Block.h)
if(CMAKE_CXX_COMPILER_ID MATCHES "Clang" AND BENCH_BLOCKS_LIBRARY AND BENCH_BLOCKS_INCLUDE)
  bench_side(peers/native_blocks.cpp "${BENCH_BLOCKS_LIBRARY}")
  target_include_directories(bench_native_blocks SYSTEM PRIVATE "${BENCH_BLOCKS_INCLUDE}")
  target_compile_options(bench_native_blocks PRIVATE -fblocks)
else()
  list(APPEND bench_missing "native blocks")
endif()

find_path(BENCH_DISPATCH_INCLUDE dispatch/dispatch.h)
find_library(BENCH_DISPATCH_LIBRARY dispatch)
if(BENCH_DISPATCH_INCLUDE AND BENCH_DISPATCH_LIBRARY)
  bench_side(peers/libdispatch.cpp "${BENCH_DISPATCH_LIBRARY}")
  target_include_directories(bench_libdispatch SYSTEM PRIVATE "${BENCH_DISPATCH_INCLUDE}")
  # Blocks must come from the runtime that this libdispatch was linked with.
  get_filename_component(dispatch_directory "${BENCH_DISPATCH_LIBRARY}" DIRECTORY)
  find_library(BENCH_DISPATCH_BLOCKS_LIBRARY BlocksRuntime
    PATHS "${dispatch_directory}" NO_DEFAULT_PATH)
  if(CMAKE_CXX_COMPILER_ID MATCHES "Clang" AND BENCH_DISPATCH_BLOCKS_LIBRARY)
    target_link_libraries(bench_libdispatch PRIVATE "${BENCH_DISPATCH_BLOCKS_LIBRARY}")
    target_compile_options(bench_libdispatch PRIVATE -fblocks)
  endif()
else()
  list(APPEND bench_missing libdispatch)
endif()

# GCC's runtime is also called libobjc, but has no ARC header.
find_path(BENCH_OBJC_INCLUDE objc/objc-arc.h)
if(BENCH_OBJC_INCLUDE)
  find_library(BENCH_OBJC_LIBRARY objc HINTS "${BENCH_OBJC_INCLUDE}/../lib")
endif()
if(BENCH_OBJC_LIBRARY)
  bench_side(peers/libobjc2.cpp "${BENCH_OBJC_LIBRARY}")
  target_include_directories(bench_libobjc2 SYSTEM PRIVATE "${BENCH_OBJC_INCLUDE}")
else()
  list(APPEND bench_missing libobjc2)
endif()

list(JOIN bench_missing ", " bench_missing)
string(REPLACE "GNU" "GCC" compiler "${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}")
string(STRIP "${compiler} -O2 ${CMAKE_CXX_FLAGS}" bench_build)
set(bench_compile_command "'${CMAKE_CXX_COMPILER}' ${CMAKE_CXX_COMPILER_ARG1} ${CMAKE_CXX_FLAGS}")
string(APPEND bench_compile_command " -std=c++20 -O2 -I'${PROJECT_SOURCE_DIR}/include'")

set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS bench_config.hpp.in)
file(READ bench_config.hpp.in config)
string(CONFIGURE "${config}" config @ONLY)
file(GENERATE OUTPUT "${CMAKE_CURRENT_BINARY_DIR}/bench_config.hpp" CONTENT "${config}")
