# Installs the headers, the gdb printers, and the package that find_package(blockarc) loads.
include(CMakePackageConfigHelpers)

set(package_dir "${CMAKE_INSTALL_DATADIR}/cmake/blockarc")
write_basic_package_version_file("${PROJECT_BINARY_DIR}/blockarc-config-version.cmake"
  COMPATIBILITY SameMinorVersion ARCH_INDEPENDENT)

install(DIRECTORY include/blockarc TYPE INCLUDE)
install(FILES gdb/blockarc_printers.py DESTINATION "${CMAKE_INSTALL_DATADIR}/blockarc/gdb")
install(TARGETS blockarc EXPORT blockarc-targets)
install(EXPORT blockarc-targets NAMESPACE blockarc:: DESTINATION "${package_dir}")
install(FILES cmake/blockarc-config.cmake "${PROJECT_BINARY_DIR}/blockarc-config-version.cmake"
  DESTINATION "${package_dir}")
