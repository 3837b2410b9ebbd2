# Native blocks need a compiler that takes -fblocks, and the Blocks runtime.
include(CheckCXXSourceCompiles)

option(BLOCKARC_REQUIRE_NATIVE_TESTS "Fail if native blocks cannot be tested" OFF)

# Apple's systems have the runtime in libc.
find_library(blocks_runtime BlocksRuntime NO_CACHE)
if(NOT blocks_runtime)
  set(blocks_runtime "")
endif()
set(CMAKE_REQUIRED_FLAGS -fblocks)
set(CMAKE_REQUIRED_LIBRARIES ${blocks_runtime})
check_cxx_source_compiles("#include <Block.h>\nint main() { Block_release(Block_copy(^{})); }"
  BLOCKARC_HAS_NATIVE_BLOCKS)
if(NOT BLOCKARC_HAS_NATIVE_BLOCKS)
  if(BLOCKARC_REQUIRE_NATIVE_TESTS)
    message(FATAL_ERROR "Testing native blocks needs -fblocks and libblocksruntime-dev")
  endif()
  return()
endif()

add_compile_options(-fblocks)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_executable(test_native ${sources})
target_link_libraries(test_native PRIVATE blockarc_test_support ${blocks_runtime})
set_target_properties(test_native PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 12)
add_labelled_test(unit native test_native)

add_executable(native_no_runtime programs/no_runtime.cpp)
target_link_libraries(native_no_runtime PRIVATE blockarc::blockarc)
add_labelled_test(unit native.no_runtime native_no_runtime)

# Whatever BLOCKARC_TEST_DOCS says: no other compiler can check these blocks of the manual.
file(GLOB pages CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/docs/*.md")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${pages})
run_script(extract_docs "${CMAKE_CURRENT_BINARY_DIR}/docs" -DFLAG=-fblocks)
file(STRINGS "${CMAKE_CURRENT_BINARY_DIR}/docs/blocks.txt" blocks)
foreach(block IN LISTS blocks)
  separate_arguments(block)
  list(POP_FRONT block program line)
  if(NOT TARGET ${program})
    add_executable(${program} "${CMAKE_CURRENT_BINARY_DIR}/docs/${program}.cpp")
    target_link_libraries(${program} PRIVATE blockarc::blockarc ${blocks_runtime})
    target_compile_options(${program} PRIVATE -UNDEBUG)
  endif()
  add_labelled_test(docs native.docs.${line} ${program} ${line})
endforeach()

# Compiled and not run: Debian has no Objective-C runtime with ARC.
separate_arguments(flags NATIVE_COMMAND "${CMAKE_CXX_COMPILER_ARG1} ${CMAKE_CXX_FLAGS}")
if(NOT APPLE)
  list(APPEND flags -fobjc-runtime=gnustep-2.0)
endif()
foreach(mode objc-arc no-objc-arc)
  add_labelled_test(objc native.${mode} "${CMAKE_CXX_COMPILER}" ${flags} -std=c++20 -fblocks -f${mode}
    "-I${PROJECT_SOURCE_DIR}/include" -c "${CMAKE_CURRENT_SOURCE_DIR}/programs/objective_c.mm"
    -o ${mode}.o)
endforeach()
