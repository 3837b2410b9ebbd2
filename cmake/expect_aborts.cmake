# Runs a program of tests/lean. Without arguments it must succeed. With 0, 1, 2... it prints a regex
# to stdout, commits that misuse, and must abort with a matching message; past the last, it exits 77.
#
#   cmake -DPROGRAM=file [-DEMULATOR=command|argument|...] -P expect_aborts.cmake
cmake_minimum_required(VERSION 3.21)

string(REPLACE "|" ";" EMULATOR "${EMULATOR}")
execute_process(COMMAND ${EMULATOR} "${PROGRAM}" TIMEOUT 60 COMMAND_ERROR_IS_FATAL ANY)

set(index 0)
while(TRUE)
  execute_process(COMMAND ${EMULATOR} "${PROGRAM}" ${index} TIMEOUT 60 RESULT_VARIABLE result
    OUTPUT_VARIABLE expected OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_VARIABLE printed)
  if(result EQUAL 77 AND index GREATER 0)
    break()
  endif()
  # On Windows, abort() is exit code 3 or a fast fail.
  if(NOT result MATCHES "[Aa]bort|^3$|c0000409" OR expected STREQUAL ""
      OR NOT printed MATCHES "blockarc: [^\n]*(${expected})")
    message(FATAL_ERROR
      "Misuse ${index} should abort with \"${expected}\". It ended with \"${result}\":\n${printed}")
  endif()
  math(EXPR index "${index} + 1")
endwhile()
