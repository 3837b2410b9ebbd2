// What every test file includes.
#pragma once

// Assertions compile to one call each, which keeps the suite cheap to build.
#define DOCTEST_CONFIG_SUPER_FAST_ASSERTS
// doctest otherwise declares std::ostream and std::tuple itself, which libc++ rejects.
#define DOCTEST_CONFIG_USE_STD_HEADERS
#include <doctest/doctest.h>

namespace blockarc {}
namespace arc = blockarc;  // NOLINT(misc-unused-alias-decls)
