# Every way to lay out one runtime over several modules. The two large files are compiled once for
# each mode, and linked into all that use it.
cmake_minimum_required(VERSION 3.21)
project(modules LANGUAGES CXX)
enable_testing()

find_package(blockarc REQUIRED)
link_libraries(blockarc::blockarc ${CMAKE_DL_LIBS})

set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_NO_SYSTEM_FROM_IMPORTED ON)
add_compile_options(-Wall -Wextra -Wpedantic -Wconversion -Wshadow -Werror)

foreach(name first second)
  add_library(${name}_entry OBJECT entry.cpp)
  target_compile_definitions(${name}_entry PRIVATE ENTRY=${name}_module)
endforeach()
add_library(host_main OBJECT host.cpp)

function(add_mode mode)
  add_library(${mode}_module OBJECT module.cpp)
  add_library(${mode}_checks OBJECT checks.cpp)
  target_compile_definitions(${mode}_module PRIVATE ${ARGN})
  target_compile_definitions(${mode}_checks PRIVATE ${ARGN})
endfunction()

function(add_linked name mode)
  foreach(library first second)
    add_library(${name}_${library} SHARED)
    target_link_libraries(${name}_${library} PRIVATE ${mode}_module ${library}_entry ${ARGN})
  endforeach()
  add_executable(${name} linked.cpp)
  target_link_libraries(${name} PRIVATE ${mode}_checks ${name}_first ${name}_second ${ARGN})
  add_test(NAME ${name} COMMAND ${name})
endfunction()

function(add_host name mode)
  add_executable(${name})
  target_link_libraries(${name} PRIVATE host_main ${mode}_checks ${mode}_module first_entry ${ARGN})
  add_library(${name}_plugin MODULE)
  target_link_libraries(${name}_plugin PRIVATE ${mode}_module second_entry)
  add_test(NAME ${name} COMMAND ${name} ./$<TARGET_FILE_NAME:${name}_plugin>)
endfunction()

add_mode(macro BLOCKARC_SHARED_RUNTIME)
add_library(runtime_object OBJECT runtime.cpp)
add_library(runtime SHARED)
target_link_libraries(runtime PRIVATE runtime_object)

add_linked(libraries_with_runtime_library macro runtime)

add_host(plugin_with_runtime_library macro runtime)
target_link_libraries(plugin_with_runtime_library_plugin PRIVATE runtime)
# libc++ tells types apart by address, so casts and catch clauses need the host's symbols too.
if(CMAKE_CXX_FLAGS MATCHES "-stdlib=libc")
  set_target_properties(plugin_with_runtime_library PROPERTIES ENABLE_EXPORTS ON)
endif()

add_host(plugin_with_runtime_in_host macro runtime_object)
set_target_properties(plugin_with_runtime_in_host PROPERTIES ENABLE_EXPORTS ON)
target_link_libraries(plugin_with_runtime_in_host_plugin PRIVATE plugin_with_runtime_in_host)

# With no macro, the dynamic linker has to merge the copies, and that of Windows does not.
if(NOT WIN32)
  add_mode(plain)
  add_linked(hidden_libraries plain)

  add_host(plugin_with_rdynamic plain)
  set_target_properties(plugin_with_rdynamic PROPERTIES ENABLE_EXPORTS ON)

  # Shows that the checks can tell two runtimes from one.
  add_host(plugin_without_rdynamic_is_apart plain)
  set_tests_properties(plugin_without_rdynamic_is_apart PROPERTIES
    PASS_REGULAR_EXPRESSION "expected a.pending\\(\\) == 1")
endif()
