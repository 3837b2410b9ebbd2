// What <dispatch/dispatch.h> gives a program besides its API: C headers and macros.
#pragma once

#include <blockarc/detail/config.hpp>

// NOLINTBEGIN(modernize-deprecated-headers): programs use these names without `std::`.
#include <signal.h>
#include <time.h>
// NOLINTEND(modernize-deprecated-headers)

// Behind our own <dispatch/dispatch.h>, the macros are that header's.
#ifndef BLOCKARC_DISPATCH_BASE_H
#include <blockarc/gcd/macros.hpp>
#endif
