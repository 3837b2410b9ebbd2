// The C headers and the annotation macros that programs expect to come with the interface.
#ifndef BLOCKARC_DISPATCH_BASE_H
#define BLOCKARC_DISPATCH_BASE_H

#ifdef DISPATCH_API_VERSION
#error "a source file includes either <blockarc/gcd.hpp> or one <dispatch/dispatch.h>, not both"
#endif

#define DISPATCH_API_VERSION 20180109

// Programs use these without asking whether the compiler has them.
#ifndef __has_attribute
#define __has_attribute(name) 0
#endif
#ifndef __has_builtin
#define __has_builtin(name) 0
#endif
#ifndef __has_extension
#define __has_extension(name) 0
#endif
#ifndef __has_feature
#define __has_feature(name) 0
#endif
#ifndef __has_include
#define __has_include(name) 0
#endif

#include <fcntl.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#include <sys/types.h>

#if defined(__unix__) || defined(__APPLE__)
#define BLOCKARC_DISPATCH_POSIX 1
#include <signal.h>
#include <sys/param.h>
#include <unistd.h>
#if __has_include(<sys/sysmacros.h>)
#include <sys/sysmacros.h>
#endif
#else
#define BLOCKARC_DISPATCH_POSIX 0
#include <time.h>
#endif

#ifdef __GNUC__
#define BLOCKARC_DISPATCH_GNU(...) __attribute__((__VA_ARGS__))
#define DISPATCH_EXPECT(value, expected) __builtin_expect((value), (expected))
#define DISPATCH_INLINE static __inline__
#define dispatch_compiler_barrier() __atomic_signal_fence(__ATOMIC_SEQ_CST)
#else
#define BLOCKARC_DISPATCH_GNU(...)
#define DISPATCH_EXPECT(value, expected) (value)
#define DISPATCH_INLINE static inline
#define dispatch_compiler_barrier() ((void)0)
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

#if __has_attribute(__fallthrough__)
#define DISPATCH_FALLTHROUGH __attribute__((__fallthrough__))
#else
#define DISPATCH_FALLTHROUGH
#endif

#ifdef __clang__
#define DISPATCH_ASSUME_NONNULL_BEGIN _Pragma("clang assume_nonnull begin")
#define DISPATCH_ASSUME_NONNULL_END _Pragma("clang assume_nonnull end")
#define DISPATCH_COMPILER_CAN_ASSUME(condition) __builtin_assume(condition)
#define DISPATCH_NOESCAPE __attribute__((__noescape__))
#define DISPATCH_NOT_TAIL_CALLED __attribute__((__not_tail_called__))
#define DISPATCH_RETURNS_RETAINED_BLOCK __attribute__((__ns_returns_retained__))
#else
#define DISPATCH_ASSUME_NONNULL_BEGIN
#define DISPATCH_ASSUME_NONNULL_END
#define DISPATCH_COMPILER_CAN_ASSUME(condition) ((void)(condition))
#define DISPATCH_NOESCAPE
#define DISPATCH_NOT_TAIL_CALLED
#define DISPATCH_RETURNS_RETAINED_BLOCK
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

#ifdef __cplusplus
#define DISPATCH_EXTERN extern "C"
#define DISPATCH_TRANSPARENT_UNION
#else
#define DISPATCH_EXTERN extern
#define DISPATCH_TRANSPARENT_UNION BLOCKARC_DISPATCH_GNU(__transparent_union__)
#endif

#ifdef _WIN32
#define DISPATCH_EXPORT DISPATCH_EXTERN
#else
#define DISPATCH_EXPORT DISPATCH_EXTERN BLOCKARC_DISPATCH_GNU(__visibility__("default"))
#endif

// No parameter is declared non-null: the compiler could then drop the check that names that misuse.
#define BLOCKARC_DISPATCH_API DISPATCH_EXPORT DISPATCH_NOTHROW

// Not every C library has these.
#ifndef __BEGIN_DECLS
#ifdef __cplusplus
#define __BEGIN_DECLS extern "C" {
#define __END_DECLS }
#else
#define __BEGIN_DECLS
#define __END_DECLS
#endif
#endif

#define DISPATCH_ENUM(name, type, ...) \
  enum { __VA_ARGS__ };                \
  typedef type name##_t

// Annotations for Apple's releases, for Swift and for counting by ARC, none of which apply.
#define DISPATCH_ALIAS_V2(symbol)
#define DISPATCH_ENUM_API_AVAILABLE(...)
#define DISPATCH_ENUM_API_DEPRECATED(...)
#define DISPATCH_ENUM_API_DEPRECATED_WITH_REPLACEMENT(...)
#define DISPATCH_FREEBSD_UNAVAILABLE()
#define DISPATCH_LINUX_UNAVAILABLE()
#define DISPATCH_REFINED_FOR_SWIFT
#define DISPATCH_RETURNS_RETAINED
#define DISPATCH_SWIFT3_OVERLAY 0
#define DISPATCH_SWIFT3_UNAVAILABLE(text)
#define DISPATCH_SWIFT_NAME(name)
#define DISPATCH_SWIFT_UNAVAILABLE(text)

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

typedef void (*dispatch_function_t)(void*);

#endif
