# Passes if SOURCE fails to compile with the error that its first line gives: `// error: <regex>`.
#
#   cmake -DSOURCE=file -P expect_compile_error.cmake -- compiler flags...
cmake_minimum_required(VERSION 3.21)

file(READ "${SOURCE}" text)
if(NOT text MATCHES "^// error: ([^\r\n]+)")
  message(FATAL_ERROR "${SOURCE} must start with `// error: <regex>`")
endif()
set(expected "${CMAKE_MATCH_1}")

math(EXPR last "${CMAKE_ARGC} - 1")
foreach(index RANGE ${last})
  list(APPEND command "${CMAKE_ARGV${index}}")
endforeach()
list(FIND command "--" separator)
math(EXPR first "${separator} + 1")
list(SUBLIST command ${first} -1 command)

set(ENV{LC_ALL} C)
execute_process(COMMAND ${command} "${SOURCE}"
  RESULT_VARIABLE result OUTPUT_VARIABLE output ERROR_VARIABLE output)
if(result EQUAL 0)
  message(FATAL_ERROR "${SOURCE} compiled, and must not")
endif()

# Only the compiler's own words count: not the file's name, nor the source lines that it quotes.
string(REPLACE "${SOURCE}" "" diagnostics "${output}")
string(REGEX REPLACE "\n +[0-9]* \\|[^\n]*" "" diagnostics "${diagnostics}")
string(REGEX REPLACE "\n[^\n]*\n[ ~]*\\^[ ~]*" "" diagnostics "${diagnostics}")
if(NOT diagnostics MATCHES "${expected}")
  message(NOTICE "${output}")
  message(FATAL_ERROR "${SOURCE} failed to compile, but not with: ${expected}")
endif()
