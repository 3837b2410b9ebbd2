// What the compiler, the platform and the build options are, as macros.
#pragma once

#include <blockarc/detail/version.hpp>

#if __cplusplus < 202002L && (!defined(_MSVC_LANG) || _MSVC_LANG < 202002L)
#error "blockarc needs C++20"
#endif

// Options that change layout name the inline namespace, so that mixed builds fail to link.
// BLOCKARC_DIAGNOSE(code) is `code` under BLOCKARC_DIAGNOSTICS, and otherwise nothing at all.
#if defined(BLOCKARC_DIAGNOSTICS) && BLOCKARC_DIAGNOSTICS
#define BLOCKARC_ABI v2_diagnostics
#define BLOCKARC_DETAIL_DIAGNOSTICS 1
#define BLOCKARC_DIAGNOSE(...) __VA_ARGS__
#else
#define BLOCKARC_ABI v2
#define BLOCKARC_DETAIL_DIAGNOSTICS 0
#define BLOCKARC_DIAGNOSE(...)
#endif

// The tag also reaches the symbols of variables, and of functions that only return our types.
#if BLOCKARC_DETAIL_DIAGNOSTICS && defined(__GNUC__)
namespace blockarc {
inline namespace [[gnu::abi_tag("diagnostics")]] BLOCKARC_ABI {}
}  // namespace blockarc
#endif

// An internal type that reaches the program, as a base or as a result, is declared in `exposed`.
// That has no functions, so argument-dependent lookup on such a type finds none of ours.
namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {
namespace exposed {}
using namespace exposed;
}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc

#if defined(__unix__) || defined(__APPLE__)
#define BLOCKARC_DETAIL_POSIX 1
#else
#define BLOCKARC_DETAIL_POSIX 0
#endif

#if defined(__cpp_exceptions) || defined(_CPPUNWIND)
#define BLOCKARC_DETAIL_EXCEPTIONS 1
#else
#define BLOCKARC_DETAIL_EXCEPTIONS 0
#endif

#if defined(__cpp_rtti) || defined(_CPPRTTI)
#define BLOCKARC_DETAIL_RTTI 1
#else
#define BLOCKARC_DETAIL_RTTI 0
#endif

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__) || defined(__SANITIZE_HWADDRESS__)
#define BLOCKARC_DETAIL_SANITIZED 1
#elif defined(__has_feature)
#if __has_feature(address_sanitizer) || __has_feature(thread_sanitizer) || \
    __has_feature(memory_sanitizer) || __has_feature(hwaddress_sanitizer)
#define BLOCKARC_DETAIL_SANITIZED 1
#endif
#endif
#ifndef BLOCKARC_DETAIL_SANITIZED
#define BLOCKARC_DETAIL_SANITIZED 0
#endif

#if defined(__SANITIZE_THREAD__)
#define BLOCKARC_DETAIL_THREAD_SANITIZED 1
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define BLOCKARC_DETAIL_THREAD_SANITIZED 1
#endif
#endif
#ifndef BLOCKARC_DETAIL_THREAD_SANITIZED
#define BLOCKARC_DETAIL_THREAD_SANITIZED 0
#endif

#if defined(__GNUC__)
#define BLOCKARC_ALWAYS_INLINE __attribute__((always_inline)) inline
#define BLOCKARC_NOINLINE __attribute__((noinline))
#define BLOCKARC_COLD __attribute__((noinline, cold))
// For code that reads the header of an object whose destructor has run.
#define BLOCKARC_NO_VPTR_CHECK __attribute__((no_sanitize("vptr")))
#elif defined(_MSC_VER)
#define BLOCKARC_ALWAYS_INLINE __forceinline
#define BLOCKARC_NOINLINE __declspec(noinline)
#define BLOCKARC_COLD __declspec(noinline)
#define BLOCKARC_NO_VPTR_CHECK
#else
#define BLOCKARC_ALWAYS_INLINE inline
#define BLOCKARC_NOINLINE
#define BLOCKARC_COLD
#define BLOCKARC_NO_VPTR_CHECK
#endif

#if defined(__GNUC__) && !defined(_WIN32)
#define BLOCKARC_VISIBLE __attribute__((visibility("default")))
#else
#define BLOCKARC_VISIBLE
#endif

#if __has_cpp_attribute(clang::lifetimebound)
#define BLOCKARC_LIFETIMEBOUND [[clang::lifetimebound]]
#else
#define BLOCKARC_LIFETIMEBOUND
#endif

// Linkage of the two state accessors. By default every module has them inline and the dynamic
// linker picks one copy. Where it cannot, one source file defines BLOCKARC_DEFINE_RUNTIME and all
// others BLOCKARC_SHARED_RUNTIME.
#if defined(BLOCKARC_DEFINE_RUNTIME) && defined(_WIN32)
#define BLOCKARC_DETAIL_RUNTIME __declspec(dllexport)
#elif defined(BLOCKARC_DEFINE_RUNTIME) || defined(BLOCKARC_SHARED_RUNTIME)
#define BLOCKARC_DETAIL_RUNTIME BLOCKARC_VISIBLE
#else
#define BLOCKARC_DETAIL_RUNTIME BLOCKARC_VISIBLE inline
#endif
