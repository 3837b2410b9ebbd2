# Installs the headers, the source of the C functions, the gdb printers, the package that
# find_package(blockarc) loads, and the pkg-config files.
include(CMakePackageConfigHelpers)

set(package_dir "${CMAKE_INSTALL_DATADIR}/cmake/blockarc")
# Every release keeps the interface of those before it, so it answers a request for any of them.
write_basic_package_version_file("${PROJECT_BINARY_DIR}/blockarc-config-version.cmake"
  COMPATIBILITY AnyNewerVersion ARCH_INDEPENDENT)

install(DIRECTORY include/blockarc TYPE INCLUDE)
install(FILES gdb/blockarc_printers.py DESTINATION "${CMAKE_INSTALL_DATADIR}/blockarc/gdb")
install(FILES src/libdispatch.cpp DESTINATION "${CMAKE_INSTALL_DATADIR}/blockarc/src")
# A set for each target: CMake refuses to load a set of which a build already has only a part.
install(TARGETS blockarc EXPORT blockarc-targets)
install(TARGETS blockarc_libdispatch EXPORT blockarc-libdispatch-targets)
foreach(name blockarc-targets blockarc-libdispatch-targets)
  install(EXPORT ${name} NAMESPACE blockarc:: DESTINATION "${package_dir}")
endforeach()
install(DIRECTORY cmake/c_functions DESTINATION "${package_dir}")
install(FILES cmake/blockarc-config.cmake cmake/blockarc-libdispatch.cmake
  "${PROJECT_BINARY_DIR}/blockarc-config-version.cmake" DESTINATION "${package_dir}")

# The file finds the prefix from its own place, so that the tree can move. It names no -std, which
# would override a consumer's later standard.
set(pc_dir "${CMAKE_INSTALL_DATADIR}/pkgconfig")
if(IS_ABSOLUTE "${pc_dir}")
  set(pc_prefix "${CMAKE_INSTALL_PREFIX}")
else()
  set(way_up "/prefix")
  cmake_path(RELATIVE_PATH way_up BASE_DIRECTORY "/prefix/${pc_dir}")
  set(pc_prefix "\${pcfiledir}/${way_up}")
endif()
set(pc_includedir "\${prefix}")
cmake_path(APPEND pc_includedir "${CMAKE_INSTALL_INCLUDEDIR}")
foreach(name blockarc blockarc-libdispatch)
  configure_file(cmake/${name}.pc.in ${name}.pc @ONLY)
  install(FILES "${PROJECT_BINARY_DIR}/${name}.pc" DESTINATION "${pc_dir}")
endforeach()

# A build has one CPack configuration, and it belongs to the outermost project.
if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR TGZ ZIP)
  set(CPACK_PACKAGE_FILE_NAME "blockarc-${PROJECT_VERSION}")
  set(CPACK_SOURCE_GENERATOR TGZ)
  string(REGEX REPLACE "[][.*+?^$()|]" "\\\\\\0" source_pattern "${PROJECT_SOURCE_DIR}")
  set(CPACK_SOURCE_IGNORE_FILES "^${source_pattern}/(build|\\.cache|\\.git)(/|$)")
  set(CPACK_VERBATIM_VARIABLES ON)
  include(CPack)
endif()
