// The C headers and the macros that <dispatch/dispatch.h> and <blockarc/gcd.hpp> both give.
#ifndef BLOCKARC_DISPATCH_MACROS_H
#define BLOCKARC_DISPATCH_MACROS_H

// NOLINTBEGIN(modernize-deprecated-headers, modernize-use-nullptr, bugprone-reserved-identifier)

#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__unix__) || defined(__APPLE__)
#define BLOCKARC_DISPATCH_POSIX 1
#include <fcntl.h>
#include <signal.h>
#include <sys/param.h>
#include <sys/types.h>
#include <unistd.h>
#if __has_include(<sys/sysmacros.h>)
#include <sys/sysmacros.h>
#endif
#else
#define BLOCKARC_DISPATCH_POSIX 0
#include <time.h>
#endif

// Annotations

#ifdef __GNUC__
#define BLOCKARC_DISPATCH_GNU(...) __attribute__((__VA_ARGS__))
#define DISPATCH_EXPECT(value, expected) __builtin_expect((value), (expected))
#else
#define BLOCKARC_DISPATCH_GNU(...)
#define DISPATCH_EXPECT(value, expected) (value)
#endif

#define DISPATCH_ALWAYS_INLINE BLOCKARC_DISPATCH_GNU(__always_inline__)
#define DISPATCH_COLD BLOCKARC_DISPATCH_GNU(__cold__)
#define DISPATCH_CONST BLOCKARC_DISPATCH_GNU(__const__)
#define DISPATCH_MALLOC BLOCKARC_DISPATCH_GNU(__malloc__)
#define DISPATCH_NONNULL1 BLOCKARC_DISPATCH_GNU(__nonnull__(1))
#define DISPATCH_NONNULL2 BLOCKARC_DISPATCH_GNU(__nonnull__(2))
#define DISPATCH_NONNULL3 BLOCKARC_DISPATCH_GNU(__nonnull__(3))
#define DISPATCH_NONNULL4 BLOCKARC_DISPATCH_GNU(__nonnull__(4))
#define DISPATCH_NONNULL5 BLOCKARC_DISPATCH_GNU(__nonnull__(5))
#define DISPATCH_NONNULL6 BLOCKARC_DISPATCH_GNU(__nonnull__(6))
#define DISPATCH_NONNULL7 BLOCKARC_DISPATCH_GNU(__nonnull__(7))
#define DISPATCH_NONNULL_ALL BLOCKARC_DISPATCH_GNU(__nonnull__)
#define DISPATCH_NORETURN BLOCKARC_DISPATCH_GNU(__noreturn__)
#define DISPATCH_NOTHROW BLOCKARC_DISPATCH_GNU(__nothrow__)
#define DISPATCH_PURE BLOCKARC_DISPATCH_GNU(__pure__)
#define DISPATCH_SENTINEL BLOCKARC_DISPATCH_GNU(__sentinel__)
#define DISPATCH_UNAVAILABLE BLOCKARC_DISPATCH_GNU(__unavailable__)
#define DISPATCH_UNAVAILABLE_MSG(text) BLOCKARC_DISPATCH_GNU(__unavailable__(text))
#define DISPATCH_WARN_RESULT BLOCKARC_DISPATCH_GNU(__warn_unused_result__)
#define DISPATCH_RETURNS_RETAINED

#ifndef __clang__
#ifndef _Nonnull
#define _Nonnull
#endif
#ifndef _Null_unspecified
#define _Null_unspecified
#endif
#ifndef _Nullable
#define _Nullable
#endif
#endif

#ifdef __APPLE__
#include <Availability.h>
#endif
#ifndef API_AVAILABLE
#define API_AVAILABLE(...)
#endif
#ifndef API_DEPRECATED
#define API_DEPRECATED(...)
#endif
#ifndef API_DEPRECATED_WITH_REPLACEMENT
#define API_DEPRECATED_WITH_REPLACEMENT(...)
#endif
#ifndef API_UNAVAILABLE
#define API_UNAVAILABLE(...)
#endif

#ifndef __APPLE__
#ifndef os_likely
#define os_likely(condition) DISPATCH_EXPECT(!!(condition), 1)
#endif
#ifndef os_unlikely
#define os_unlikely(condition) DISPATCH_EXPECT(!!(condition), 0)
#endif
#endif

// Constants

#undef NSEC_PER_SEC
#undef NSEC_PER_MSEC
#undef NSEC_PER_USEC
#undef USEC_PER_SEC
#define NSEC_PER_SEC 1000000000ULL
#define NSEC_PER_MSEC 1000000ULL
#define NSEC_PER_USEC 1000ULL
#define USEC_PER_SEC 1000000ULL

#define DISPATCH_TIME_NOW (0ULL)
#define DISPATCH_TIME_FOREVER (~0ULL)

#define DISPATCH_QUEUE_PRIORITY_HIGH 2
#define DISPATCH_QUEUE_PRIORITY_DEFAULT 0
#define DISPATCH_QUEUE_PRIORITY_LOW (-2)
#define DISPATCH_QUEUE_PRIORITY_BACKGROUND INT16_MIN

#define DISPATCH_APPLY_AUTO_AVAILABLE 1
#define DISPATCH_CURRENT_QUEUE_LABEL NULL
#define DISPATCH_DATA_DESTRUCTOR_DEFAULT NULL
#define DISPATCH_QUEUE_SERIAL NULL
#define DISPATCH_TARGET_QUEUE_DEFAULT NULL

#define DISPATCH_TIMER_STRICT 0x1

/// Only the exit is reported.
#define DISPATCH_PROC_SIGNAL 0x08000000
#define DISPATCH_PROC_EXEC 0x20000000
#define DISPATCH_PROC_FORK 0x40000000
#define DISPATCH_PROC_EXIT 0x80000000

/// The last two are never reported.
#define DISPATCH_VNODE_DELETE 0x001
#define DISPATCH_VNODE_WRITE 0x002
#define DISPATCH_VNODE_EXTEND 0x004
#define DISPATCH_VNODE_ATTRIB 0x008
#define DISPATCH_VNODE_LINK 0x010
#define DISPATCH_VNODE_RENAME 0x020
#define DISPATCH_VNODE_REVOKE 0x040
#define DISPATCH_VNODE_FUNLOCK 0x100

// NOLINTEND(modernize-deprecated-headers, modernize-use-nullptr, bugprone-reserved-identifier)

#endif
