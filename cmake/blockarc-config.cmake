# A project that is all C still compiles the one file behind blockarc::libdispatch.
if(NOT CMAKE_CXX_COMPILER_LOADED)
  enable_language(CXX)
endif()

include(CMakeFindDependencyMacro)
find_dependency(Threads)
include("${CMAKE_CURRENT_LIST_DIR}/blockarc-targets.cmake")

include("${CMAKE_CURRENT_LIST_DIR}/blockarc-libdispatch.cmake")
blockarc_add_c_functions("${CMAKE_CURRENT_LIST_DIR}/../../blockarc/src/libdispatch.cpp")
set_property(TARGET blockarc::libdispatch PROPERTY INTERFACE_LINK_LIBRARIES blockarc_c_functions)
