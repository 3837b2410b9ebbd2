include(CMakeFindDependencyMacro)
find_dependency(Threads)
include("${CMAKE_CURRENT_LIST_DIR}/blockarc-targets.cmake")

# From an earlier find_package, or from a copy of blockarc in this build.
if(TARGET blockarc::libdispatch)
  return()
endif()
include("${CMAKE_CURRENT_LIST_DIR}/blockarc-libdispatch-targets.cmake")
set_property(TARGET blockarc::libdispatch PROPERTY INTERFACE_LINK_LIBRARIES blockarc_c_functions)

if(TARGET blockarc_c_functions)
  return()
elseif(DEFINED CMAKE_CURRENT_FUNCTION AND NOT CMAKE_CXX_COMPILER_LOADED)
  # A language that a function enables is lost when it returns. One that a directory enables stays.
  add_subdirectory("${CMAKE_CURRENT_LIST_DIR}/c_functions"
    "${CMAKE_CURRENT_BINARY_DIR}/CMakeFiles/blockarc" EXCLUDE_FROM_ALL)
else()
  include("${CMAKE_CURRENT_LIST_DIR}/c_functions/CMakeLists.txt")
endif()
