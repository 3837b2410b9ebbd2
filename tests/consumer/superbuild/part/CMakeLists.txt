enable_language(CXX)
find_package(blockarc 0.1 REQUIRED)

cmake_path(GET CMAKE_CURRENT_BINARY_DIR FILENAME name)
if(name STREQUAL "first")
  set_target_properties(blockarc::blockarc PROPERTIES IMPORTED_GLOBAL ON)
endif()

add_executable(${name}_app ../main.cpp)
target_link_libraries(${name}_app PRIVATE blockarc::blockarc blockarc::libdispatch)
