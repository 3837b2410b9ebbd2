# A project that has blockarc already when a part of it asks for the package. WAY is how it got it.
cmake_minimum_required(VERSION 3.21)
project(consumer LANGUAGES C)

function(find_dependencies)
  find_package(blockarc 0.1 REQUIRED)
endfunction()

if(WAY STREQUAL "copy")
  add_subdirectory(blockarc)
elseif(WAY STREQUAL "global")
  add_subdirectory(part first)
else()
  find_dependencies()
endif()
add_subdirectory(part)
