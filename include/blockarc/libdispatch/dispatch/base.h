// The annotation macros that programs expect to come with the interface.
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

#include "macros.h"

#include <fcntl.h>
#include <stdbool.h>
#include <sys/types.h>

#ifdef __GNUC__
#define DISPATCH_INLINE static __inline__
#define dispatch_compiler_barrier() __atomic_signal_fence(__ATOMIC_SEQ_CST)
#else
#define DISPATCH_INLINE static inline
#define dispatch_compiler_barrier() ((void)0)
#endif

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
#define DISPATCH_SWIFT3_OVERLAY 0
#define DISPATCH_SWIFT3_UNAVAILABLE(text)
#define DISPATCH_SWIFT_NAME(name)
#define DISPATCH_SWIFT_UNAVAILABLE(text)

typedef void (*dispatch_function_t)(void*);

#endif
