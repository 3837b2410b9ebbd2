// What <dispatch/dispatch.h> gives a program besides its API: C headers and annotation macros.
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

#ifdef DISPATCH_API_VERSION
#error "a source file includes either <blockarc/gcd.hpp> or <dispatch/dispatch.h>, not both"
#endif

#define DISPATCH_API_VERSION 20180109

#ifdef __GNUC__
#define BLOCKARC_DETAIL_GNU(...) __attribute__((__VA_ARGS__))
#define DISPATCH_EXPECT(value, likely) __builtin_expect((value), (likely))
#else
#define BLOCKARC_DETAIL_GNU(...)
#define DISPATCH_EXPECT(value, likely) (value)
#endif

#define DISPATCH_ALWAYS_INLINE BLOCKARC_DETAIL_GNU(always_inline)
#define DISPATCH_COLD BLOCKARC_DETAIL_GNU(cold)
#define DISPATCH_CONST BLOCKARC_DETAIL_GNU(const)
#define DISPATCH_MALLOC BLOCKARC_DETAIL_GNU(malloc)
#define DISPATCH_NONNULL1 BLOCKARC_DETAIL_GNU(nonnull(1))
#define DISPATCH_NONNULL2 BLOCKARC_DETAIL_GNU(nonnull(2))
#define DISPATCH_NONNULL3 BLOCKARC_DETAIL_GNU(nonnull(3))
#define DISPATCH_NONNULL4 BLOCKARC_DETAIL_GNU(nonnull(4))
#define DISPATCH_NONNULL5 BLOCKARC_DETAIL_GNU(nonnull(5))
#define DISPATCH_NONNULL6 BLOCKARC_DETAIL_GNU(nonnull(6))
#define DISPATCH_NONNULL7 BLOCKARC_DETAIL_GNU(nonnull(7))
#define DISPATCH_NONNULL_ALL BLOCKARC_DETAIL_GNU(nonnull)
#define DISPATCH_NORETURN BLOCKARC_DETAIL_GNU(noreturn)
#define DISPATCH_NOTHROW BLOCKARC_DETAIL_GNU(nothrow)
#define DISPATCH_PURE BLOCKARC_DETAIL_GNU(pure)
#define DISPATCH_SENTINEL BLOCKARC_DETAIL_GNU(sentinel)
#define DISPATCH_UNAVAILABLE BLOCKARC_DETAIL_GNU(unavailable)
#define DISPATCH_UNAVAILABLE_MSG(text) BLOCKARC_DETAIL_GNU(unavailable(text))
#define DISPATCH_WARN_RESULT BLOCKARC_DETAIL_GNU(warn_unused_result)
#define DISPATCH_EXTERN extern "C"
#define DISPATCH_EXPORT DISPATCH_EXTERN BLOCKARC_VISIBLE
#define DISPATCH_FALLTHROUGH [[fallthrough]]
#define DISPATCH_INLINE static inline
#define DISPATCH_COMPILER_CAN_ASSUME(condition) static_cast<void>(condition)
#define dispatch_compiler_barrier() ::std::atomic_signal_fence(::std::memory_order_seq_cst)

// Hints that change nothing in a correct program.
#define DISPATCH_ASSUME_NONNULL_BEGIN
#define DISPATCH_ASSUME_NONNULL_END
#define DISPATCH_NOESCAPE
#define DISPATCH_NOT_TAIL_CALLED
#define DISPATCH_RETURNS_RETAINED
#define DISPATCH_RETURNS_RETAINED_BLOCK

// The objects are counted by hand, in Objective-C++ too.
#ifndef OS_OBJECT_USE_OBJC
#define OS_OBJECT_USE_OBJC 0
#endif

#ifndef __APPLE__
#ifndef API_AVAILABLE
#define API_AVAILABLE(...)
#define API_DEPRECATED(...)
#define API_DEPRECATED_WITH_REPLACEMENT(...)
#define API_UNAVAILABLE(...)
#endif
#ifndef os_likely
#define os_likely(condition) DISPATCH_EXPECT(static_cast<bool>(condition), true)
#define os_unlikely(condition) DISPATCH_EXPECT(static_cast<bool>(condition), false)
#endif
#endif

#if !defined(__clang__) && !defined(_Nullable)
// NOLINTBEGIN(bugprone-reserved-identifier)
#define _Nonnull
#define _Null_unspecified
#define _Nullable
// NOLINTEND(bugprone-reserved-identifier)
#endif
