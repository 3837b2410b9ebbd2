# Turns the cpp blocks of README.md and docs/*.md into programs in DESTINATION, and lists them in
# DESTINATION/blocks.txt as "program line". `program line` runs the block that starts on that line.
#
#   cmake -DDESTINATION=dir [-DFLAG=-fblocks] -P extract_docs.cmake
#
# With FLAG, it takes the blocks whose fence names that flag after the language, and no others.
#
# Parsing the headers is most of the cost of a block, so the blocks of a page that include the same
# blockarc headers share a program, each in its own namespace. A block that would mean something
# else inside a namespace is compiled alone, as written.
cmake_minimum_required(VERSION 3.21)

cmake_path(GET CMAKE_CURRENT_LIST_DIR PARENT_PATH root)

# Keeps the file's time stamp when nothing changed, so that it is not compiled again.
function(write_source program text)
  file(WRITE "${DESTINATION}/next" "${text}")
  file(COPY_FILE "${DESTINATION}/next" "${DESTINATION}/${program}.cpp" ONLY_IF_DIFFERENT)
endfunction()

function(count_lines result text)
  string(REGEX REPLACE "[^\n]+" "" newlines "${text}")
  string(LENGTH "${newlines}" count)
  set(${result} ${count} PARENT_SCOPE)
endfunction()

function(extract_page page)
  cmake_path(GET page STEM stem)
  string(MAKE_C_IDENTIFIER "docs_${stem}" name)
  file(READ "${page}" rest)
  string(REPLACE "\r" "" rest "\n${rest}")
  set(line 0)
  set(programs "")

  while(rest MATCHES "\n *```(cpp|c\\+\\+) *${FLAG}\n")
    string(FIND "${rest}" "${CMAKE_MATCH_0}" start)
    string(LENGTH "${CMAKE_MATCH_0}" fence_length)
    math(EXPR start "${start} + ${fence_length}")
    string(SUBSTRING "${rest}" 0 ${start} passed)
    string(SUBSTRING "${rest}" ${start} -1 rest)
    count_lines(lines_passed "${passed}")
    math(EXPR line "${line} + ${lines_passed}")
    if(NOT rest MATCHES "\n *```")
      message(FATAL_ERROR "${page}:${line}: the block never ends")
    endif()
    string(FIND "${rest}" "${CMAKE_MATCH_0}" end)
    string(SUBSTRING "${rest}" 0 ${end} code)

    set(origin "#line ${line} \"${page}\"\n")
    string(REGEX MATCHALL "#include <[^>]+>" includes "${code}")
    string(REGEX REPLACE "#include <[^>]+>" "" body "${code}")
    if(body MATCHES "(^|\n) *#|namespace (std|blockarc) *{|(struct|class) (std|arc|blockarc)::|extern \"C\""
        OR NOT body MATCHES "\nint main\\(\\) {(\n+ [^\n]*)*\n}$")
      write_source(${name}_${line} "${origin}${code}\n")
      string(APPEND blocks "${name}_${line} ${line}\n")
      continue()
    endif()

    set(headers ${includes})
    list(FILTER headers INCLUDE REGEX "<blockarc/")
    list(SORT headers)
    string(MD5 key "${headers}")
    if(NOT DEFINED program_${key})
      set(program_${key} ${name}_${line})
      list(APPEND programs ${name}_${line})
    endif()
    set(program ${program_${key}})
    # Only the global main may leave out its return.
    string(REGEX REPLACE "}$" "  return 0;\n}" body "${body}")
    list(APPEND ${program}_includes ${includes})
    string(APPEND ${program}_bodies "namespace line_${line} {\n${origin}${body}\n}\n")
    string(APPEND ${program}_calls "  if (line == \"${line}\") return line_${line}::main();\n")
    string(APPEND blocks "${program} ${line}\n")
  endwhile()

  foreach(program IN LISTS programs)
    list(APPEND ${program}_includes "#include <string_view>")
    list(REMOVE_DUPLICATES ${program}_includes)
    list(JOIN ${program}_includes "\n" includes)
    write_source(${program} "${includes}\n${${program}_bodies}int main(int argc, char** argv) {
  const std::string_view line = argc == 2 ? argv[1] : \"\";\n${${program}_calls}  return 2;\n}\n")
  endforeach()
  set(blocks "${blocks}" PARENT_SCOPE)
endfunction()

set(blocks "")
file(GLOB pages "${root}/README.md" "${root}/docs/*.md")
foreach(page IN LISTS pages)
  extract_page("${page}")
endforeach()
file(WRITE "${DESTINATION}/blocks.txt" "${blocks}")
