# Part of the installed package, which includes this file or adds its directory.
#
# A project that is all C still compiles the one file behind blockarc::libdispatch.
if(NOT CMAKE_CXX_COMPILER_LOADED)
  enable_language(CXX)
endif()

include("${CMAKE_CURRENT_LIST_DIR}/../blockarc-libdispatch.cmake")
blockarc_add_c_functions("${CMAKE_CURRENT_LIST_DIR}/../../../blockarc/src/libdispatch.cpp")
