// The macros of gcd.hpp that <dispatch/dispatch.h> defines otherwise. They are kept apart so that
// the C functions can be defined, in terms of the C++ ones, in a file that uses that header.
#pragma once

#include <blockarc/detail/config.hpp>

#ifdef DISPATCH_API_VERSION
#error "a source file includes either <blockarc/gcd.hpp> or <dispatch/dispatch.h>, not both"
#endif

#include <blockarc/libdispatch/dispatch/macros.h>

#define BLOCKARC_DETAIL_GCD_MACROS
#define DISPATCH_API_VERSION 20180109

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
#define DISPATCH_RETURNS_RETAINED_BLOCK

// The objects are counted by hand, in Objective-C++ too.
#ifndef OS_OBJECT_USE_OBJC
#define OS_OBJECT_USE_OBJC 0
#endif

// Included now, so that a later include cannot put back macros that only suit native blocks.
#if __has_include(<Block.h>)
#include <Block.h>
#endif
#undef Block_copy
#undef Block_release
#define Block_copy(...) (::blockarc::detail::manual_copy(__VA_ARGS__))
#define Block_release(...) (::blockarc::detail::manual_release(__VA_ARGS__))

#define DISPATCH_QUEUE_CONCURRENT (::blockarc::detail::attribute_for({.concurrent = true}))
#define DISPATCH_QUEUE_SERIAL_INACTIVE (::blockarc::detail::attribute_for({.inactive = true}))
#define DISPATCH_QUEUE_CONCURRENT_INACTIVE \
  (::blockarc::detail::attribute_for({.concurrent = true, .inactive = true}))
#define DISPATCH_QUEUE_SERIAL_WITH_AUTORELEASE_POOL \
  (::blockarc::detail::attribute_for({.autorelease = 1}))
#define DISPATCH_QUEUE_CONCURRENT_WITH_AUTORELEASE_POOL \
  (::blockarc::detail::attribute_for({.concurrent = true, .autorelease = 1}))

#ifdef NDEBUG
#define dispatch_assert_queue_debug(queue) static_cast<void>(sizeof(!(queue)))
#define dispatch_assert_queue_barrier_debug(queue) static_cast<void>(sizeof(!(queue)))
#define dispatch_assert_queue_not_debug(queue) static_cast<void>(sizeof(!(queue)))
#else
#define dispatch_assert_queue_debug(queue) dispatch_assert_queue(queue)
#define dispatch_assert_queue_barrier_debug(queue) dispatch_assert_queue_barrier(queue)
#define dispatch_assert_queue_not_debug(queue) dispatch_assert_queue_not(queue)
#endif

#define DISPATCH_APPLY_AUTO (static_cast<::blockarc::gcd::names::dispatch_queue_t>(nullptr))

#define DISPATCH_ONCE_INLINE_FASTPATH 1

#define BLOCKARC_DETAIL_SOURCE_TYPE(kind) \
  (&::blockarc::detail::source_type<::blockarc::detail::source_kind::kind>)

#define DISPATCH_SOURCE_TYPE_DATA_ADD BLOCKARC_DETAIL_SOURCE_TYPE(add)
#define DISPATCH_SOURCE_TYPE_DATA_OR BLOCKARC_DETAIL_SOURCE_TYPE(bit_or)
#define DISPATCH_SOURCE_TYPE_DATA_REPLACE BLOCKARC_DETAIL_SOURCE_TYPE(replace)
#define DISPATCH_SOURCE_TYPE_TIMER BLOCKARC_DETAIL_SOURCE_TYPE(timer)
#if BLOCKARC_DETAIL_POSIX
#define DISPATCH_SOURCE_TYPE_READ BLOCKARC_DETAIL_SOURCE_TYPE(read)
#define DISPATCH_SOURCE_TYPE_WRITE BLOCKARC_DETAIL_SOURCE_TYPE(write)
#define DISPATCH_SOURCE_TYPE_SIGNAL BLOCKARC_DETAIL_SOURCE_TYPE(signal)
#ifdef __linux__
#define DISPATCH_SOURCE_TYPE_PROC BLOCKARC_DETAIL_SOURCE_TYPE(process)
#define DISPATCH_SOURCE_TYPE_VNODE BLOCKARC_DETAIL_SOURCE_TYPE(file)
#endif
#endif

#if BLOCKARC_DETAIL_POSIX
#define DISPATCH_DATA_DESTRUCTOR_MUNMAP                                         \
  (::blockarc::detail::destructor_constant<::blockarc::detail::disposal::unmap, \
                                           ::blockarc::gcd::names::dispatch_block_t>())
#endif
#define DISPATCH_DATA_DESTRUCTOR_FREE                                          \
  (::blockarc::detail::destructor_constant<::blockarc::detail::disposal::free, \
                                           ::blockarc::gcd::names::dispatch_block_t>())

#define dispatch_data_empty (::blockarc::detail::dispatch_data_s::empty())
