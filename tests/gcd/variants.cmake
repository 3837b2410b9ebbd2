# test_gcd uses lambdas. These are the same files with native blocks: through gcd.hpp, through our
# <dispatch/dispatch.h>, and over a real libdispatch if CMAKE_PREFIX_PATH leads to one.
file(GLOB sources CONFIGURE_DEPENDS "${CMAKE_CURRENT_LIST_DIR}/*.cpp")

function(add_gcd_variant name)
  add_executable(test_gcd_${name} ${sources})
  target_link_libraries(test_gcd_${name} PRIVATE blockarc_test_support ${ARGN})
  target_compile_options(test_gcd_${name} PRIVATE -fblocks)
  set_target_properties(test_gcd_${name} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 12)
  add_labelled_test(unit gcd.${name} test_gcd_${name})
endfunction()

if(BLOCKARC_HAS_NATIVE_BLOCKS)
  find_library(gcd_blocks_runtime BlocksRuntime NO_CACHE)
  if(NOT gcd_blocks_runtime)
    set(gcd_blocks_runtime "")
  endif()
  add_gcd_variant(native ${gcd_blocks_runtime})
  add_gcd_variant(c_header blockarc::libdispatch ${gcd_blocks_runtime})
  target_compile_definitions(test_gcd_c_header PRIVATE GCD_TEST_C_HEADER)
  # That file is about gcd.hpp alone.
  get_target_property(portable test_gcd_c_header SOURCES)
  list(FILTER portable EXCLUDE REGEX "/additions.cpp$")
  set_target_properties(test_gcd_c_header PROPERTIES SOURCES "${portable}")
endif()

# Sanitizers do not see the synchronisation in a library that was built without them.
if(CMAKE_CXX_COMPILER_ID STREQUAL "Clang" AND NOT CMAKE_CXX_FLAGS MATCHES "-fsanitize")
  find_path(gcd_dispatch_include dispatch/dispatch.h NO_CACHE)
  find_library(gcd_dispatch_library dispatch NO_CACHE)
  if(gcd_dispatch_include AND gcd_dispatch_library)
    # Blocks must come from the runtime that this libdispatch was linked with.
    cmake_path(GET gcd_dispatch_library PARENT_PATH directory)
    find_library(gcd_dispatch_blocks BlocksRuntime HINTS "${directory}" NO_CACHE REQUIRED)
    add_gcd_variant(libdispatch "${gcd_dispatch_library}" "${gcd_dispatch_blocks}")
    target_include_directories(test_gcd_libdispatch SYSTEM PRIVATE "${gcd_dispatch_include}")
    target_compile_definitions(test_gcd_libdispatch PRIVATE GCD_TEST_LIBDISPATCH)
    target_compile_options(test_gcd_libdispatch PRIVATE -Wno-nullability-extension)
    # It always uses blockarc, so here it cannot share a translation unit with the others.
    set_source_files_properties("${CMAKE_CURRENT_LIST_DIR}/additions.cpp"
      PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
  endif()
endif()
