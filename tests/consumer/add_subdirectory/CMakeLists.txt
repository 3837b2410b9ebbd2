cmake_minimum_required(VERSION 3.21)
project(consumer LANGUAGES CXX)

add_subdirectory(blockarc)
include(only_the_library.cmake)

add_executable(app main.cpp)
target_link_libraries(app PRIVATE blockarc::blockarc)

# CMake refuses to export a library unless what it links is exported too.
if(BLOCKARC_INSTALL)
  add_library(wrapper INTERFACE)
  target_link_libraries(wrapper INTERFACE blockarc::blockarc blockarc::libdispatch)
  install(TARGETS wrapper EXPORT wrapper)
  install(EXPORT wrapper DESTINATION share/cmake/wrapper)
endif()
