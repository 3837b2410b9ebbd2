cmake_minimum_required(VERSION 3.21)
project(consumer LANGUAGES CXX)

include(FetchContent)
FetchContent_Declare(blockarc GIT_REPOSITORY "${URL}" GIT_TAG main)
FetchContent_MakeAvailable(blockarc)
include(only_the_library.cmake)

add_executable(app main.cpp)
target_link_libraries(app PRIVATE blockarc::blockarc)
