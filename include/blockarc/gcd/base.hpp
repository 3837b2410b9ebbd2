// What <dispatch/dispatch.h> gives a program besides its API: C headers and macros.
#pragma once

#include <blockarc/detail/config.hpp>

// NOLINTBEGIN(modernize-deprecated-headers): programs use these names without `std::`.
#include <signal.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#include <time.h>
// NOLINTEND(modernize-deprecated-headers)

#if BLOCKARC_DETAIL_POSIX
#include <fcntl.h>
#include <sys/param.h>
#include <sys/types.h>
#include <unistd.h>
#if __has_include(<sys/sysmacros.h>)
#include <sys/sysmacros.h>
#endif
#endif

#ifdef __GNUC__
#define BLOCKARC_DETAIL_GNU(...) __attribute__((__VA_ARGS__))
#else
#define BLOCKARC_DETAIL_GNU(...)
#endif

// Behind our own <dispatch/dispatch.h>, the macros are that header's.
#ifndef BLOCKARC_DISPATCH_BASE_H
#include <blockarc/gcd/macros.hpp>
#endif
