# Everything here is discovered: adding a test file, a folder or a page needs no edit to this file.
option(BLOCKARC_TEST_DOCS "Compile and run the code blocks of README.md and docs/" ON)

set(scripts "${PROJECT_SOURCE_DIR}/cmake")

function(run_script name destination)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${scripts}/${name}.cmake")
  execute_process(
    COMMAND "${CMAKE_COMMAND}" "-DDESTINATION=${destination}" ${ARGN} -P "${scripts}/${name}.cmake"
    COMMAND_ERROR_IS_FATAL ANY)
endfunction()

function(add_labelled_test label name)
  add_test(NAME ${name} COMMAND ${ARGN})
  set_tests_properties(${name} PROPERTIES LABELS ${label} TIMEOUT 600)
endfunction()

# Not cached, so that a build directory survives the removal of an installed doctest.
find_path(doctest_include doctest/doctest.h NO_CACHE)
if(NOT doctest_include)
  run_script(fetch_doctest "${PROJECT_BINARY_DIR}/doctest")
  set(doctest_include "${PROJECT_BINARY_DIR}/doctest/include")
endif()

file(GLOB sources CONFIGURE_DEPENDS support/*.cpp)
add_library(blockarc_test_support OBJECT ${sources})
target_include_directories(blockarc_test_support PUBLIC .)
target_include_directories(blockarc_test_support SYSTEM PUBLIC "${doctest_include}")
target_link_libraries(blockarc_test_support PUBLIC blockarc::blockarc)
if(CMAKE_CXX_COMPILER_ID STREQUAL "Clang" AND CMAKE_CXX_FLAGS MATCHES "-fsanitize=thread")
  # Clang's C++ driver links a TSan operator new that cannot be replaced. Its C driver does not.
  set(cxx_library ${CMAKE_CXX_IMPLICIT_LINK_LIBRARIES})
  list(FILTER cxx_library INCLUDE REGEX "^(std)?c\\+\\+$")
  target_link_options(blockarc_test_support INTERFACE --driver-mode=gcc -Qunused-arguments)
  target_link_libraries(blockarc_test_support INTERFACE ${cxx_library} m)
endif()

# Each folder is one doctest executable, unless it is special or has a build of its own.
file(GLOB folders CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" */*.cpp)
list(TRANSFORM folders REPLACE "/.*" "")
list(REMOVE_DUPLICATES folders)
list(REMOVE_ITEM folders bench compile_fail lean relacy support)
if(NOT UNIX)
  list(REMOVE_ITEM folders io)
endif()
foreach(folder IN LISTS folders)
  if(EXISTS "${CMAKE_CURRENT_SOURCE_DIR}/${folder}/CMakeLists.txt")
    continue()
  endif()
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.cpp)
  add_executable(test_${folder} ${sources})
  target_link_libraries(test_${folder} PRIVATE blockarc_test_support)
  set_target_properties(test_${folder} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 13)
  add_labelled_test(unit ${folder} test_${folder})
endforeach()
target_compile_definitions(test_debug PRIVATE BLOCKARC_DIAGNOSTICS=1)
target_link_libraries(test_libdispatch PRIVATE blockarc::libdispatch)

# Where epoll is the default, the same executable also tests the portable back end.
if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
  add_labelled_test(unit io.poll test_io)
  set_tests_properties(io.poll PROPERTIES ENVIRONMENT BLOCKARC_IO_BACKEND=poll)
endif()

add_subdirectory(native)
include(gcd/variants.cmake)

if(NOT MSVC)
  string(REPLACE ";" "|" emulator "${CMAKE_CROSSCOMPILING_EMULATOR}")
  file(GLOB sources CONFIGURE_DEPENDS lean/*.cpp)
  foreach(source IN LISTS sources)
    cmake_path(GET source STEM name)
    add_executable(lean_${name} "${source}")
    target_link_libraries(lean_${name} PRIVATE blockarc::blockarc)
    target_compile_options(lean_${name} PRIVATE -fno-exceptions -fno-rtti)
    add_labelled_test(lean lean.${name} "${CMAKE_COMMAND}" -DPROGRAM=$<TARGET_FILE:lean_${name}>
      "-DEMULATOR=${emulator}" -P "${scripts}/expect_aborts.cmake")
  endforeach()

  separate_arguments(flags NATIVE_COMMAND "${CMAKE_CXX_COMPILER_ARG1} ${CMAKE_CXX_FLAGS}")
  set(standard "${CMAKE_CXX20_STANDARD_COMPILE_OPTION}")
  if(CMAKE_CXX_STANDARD GREATER 20 AND CMAKE_CXX_STANDARD LESS 98)
    set(standard "${CMAKE_CXX${CMAKE_CXX_STANDARD}_STANDARD_COMPILE_OPTION}")
  endif()
  file(GLOB sources CONFIGURE_DEPENDS compile_fail/*.cpp)
  foreach(source IN LISTS sources)
    cmake_path(GET source STEM name)
    add_labelled_test(compile_fail compile_fail.${name}
      "${CMAKE_COMMAND}" "-DSOURCE=${source}" -P "${scripts}/expect_compile_error.cmake" --
      "${CMAKE_CXX_COMPILER}" ${flags} ${standard} -fsyntax-only "-I${PROJECT_SOURCE_DIR}/include")
  endforeach()

  # These scripts build programs of their own, and exit with 77 if a tool is missing.
  if(UNIX AND NOT CMAKE_CROSSCOMPILING AND NOT CMAKE_CXX_FLAGS MATCHES "-fsanitize")
    file(GLOB checks CONFIGURE_DEPENDS debug/*/check.sh)
    foreach(check IN LISTS checks)
      string(REGEX REPLACE ".*/([^/]+)/check.sh" "debug.\\1" name "${check}")
      add_labelled_test(script ${name} sh "${check}"
        "${CMAKE_CXX_COMPILER}" ${flags} ${standard} -pthread "-I${PROJECT_SOURCE_DIR}/include")
      set_tests_properties(${name} PROPERTIES SKIP_RETURN_CODE 77)
    endforeach()
  endif()
endif()

if(BLOCKARC_TEST_DOCS)
  file(GLOB pages CONFIGURE_DEPENDS
    "${PROJECT_SOURCE_DIR}/README.md" "${PROJECT_SOURCE_DIR}/docs/*.md")
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${pages})
  set(extracted "${CMAKE_CURRENT_BINARY_DIR}/docs")
  run_script(extract_docs "${extracted}")
  file(STRINGS "${extracted}/blocks.txt" blocks)
  foreach(block IN LISTS blocks)
    separate_arguments(block)
    list(POP_FRONT block program line)
    if(NOT UNIX AND program MATCHES "^docs_io_")
      continue()
    endif()
    if(NOT TARGET ${program})
      add_executable(${program} "${extracted}/${program}.cpp")
      target_link_libraries(${program} PRIVATE blockarc::blockarc)
      # The pages state their results with assert.
      target_compile_options(${program} PRIVATE -UNDEBUG)
    endif()
    string(REGEX REPLACE "^docs_(.*)_[0-9]+$" "docs.\\1.${line}" name ${program})
    add_labelled_test(docs ${name} ${program} ${line})
    set_tests_properties(${name} PROPERTIES TIMEOUT 60)
  endforeach()
endif()
