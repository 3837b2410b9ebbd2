# Sets blockarc_header_version from the one place where the version is written.
set(version_header "${CMAKE_CURRENT_LIST_DIR}/../include/blockarc/detail/version.hpp")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${version_header}")
file(STRINGS "${version_header}" version_parts
  REGEX "^#define BLOCKARC_VERSION_(MAJOR|MINOR|PATCH) [0-9]+$")
list(TRANSFORM version_parts REPLACE "^.* " "")
list(JOIN version_parts "." blockarc_header_version)
