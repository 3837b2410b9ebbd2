// The C header, so that the compiler holds the definitions to it. A file that has gcd.hpp has the
// same names already, and gets only the structs.
#pragma once

#include <blockarc/detail/config.hpp>

#ifdef BLOCKARC_DETAIL_GCD_MACROS
#include <blockarc/libdispatch/dispatch/tags.h>
#else
#include <blockarc/libdispatch/dispatch/dispatch.h>
#endif
