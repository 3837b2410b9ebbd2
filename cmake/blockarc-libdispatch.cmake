# Adds the static library behind blockarc::libdispatch. It is compiled in the build that uses it,
# with that build's compiler and options, and only if something links it.
function(blockarc_add_c_functions source)
  if(TARGET blockarc_c_functions)
    return()
  endif()
  add_library(blockarc_c_functions STATIC EXCLUDE_FROM_ALL "${source}")
  # Privately, so that the files that call it need not be C++20, or C++ at all.
  target_link_libraries(blockarc_c_functions PRIVATE blockarc::blockarc)

  # In a directory that has not enabled C++, CMake links with the C driver and adds nothing for it.
  set(libraries ${CMAKE_CXX_IMPLICIT_LINK_LIBRARIES})
  set(folders ${CMAKE_CXX_IMPLICIT_LINK_DIRECTORIES})
  list(REMOVE_ITEM libraries c gcc gcc_s ${CMAKE_C_IMPLICIT_LINK_LIBRARIES})
  list(REMOVE_ITEM folders "" ${CMAKE_C_IMPLICIT_LINK_DIRECTORIES})
  set(without_cxx "$<NOT:$<LINK_LANGUAGE:CXX,OBJCXX>>")
  foreach(library IN LISTS libraries)
    target_link_libraries(blockarc_c_functions INTERFACE "$<${without_cxx}:${library}>")
  endforeach()
  foreach(folder IN LISTS folders)
    target_link_options(blockarc_c_functions INTERFACE
      "$<${without_cxx}:${CMAKE_LIBRARY_PATH_FLAG}${folder}>")
  endforeach()

  # The directory's options may have been written for C alone. Those that change code still apply.
  get_property(options TARGET blockarc_c_functions PROPERTY COMPILE_OPTIONS)
  list(FILTER options EXCLUDE REGEX "^(--?std=[^>]*|-ansi|-W[^,>]*|-pedantic[^>]*|-fblocks)$")
  set_target_properties(blockarc_c_functions PROPERTIES COMPILE_OPTIONS "${options}"
    POSITION_INDEPENDENT_CODE ON AUTOMOC OFF CXX_SCAN_FOR_MODULES OFF)
  if(MSVC)
    target_compile_options(blockarc_c_functions PRIVATE /bigobj)
  elseif(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    target_compile_options(blockarc_c_functions PRIVATE -Wa,-mbig-obj)
  endif()
endfunction()
