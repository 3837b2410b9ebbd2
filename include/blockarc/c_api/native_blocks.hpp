// The callers' native blocks, handled through the Blocks ABI alone. So this file needs no -fblocks,
// and a program that passes no block needs no Blocks runtime.
#pragma once

#include <blockarc/c_api/border.hpp>

#include <new>
#include <utility>

#ifdef __BLOCKS__
#define BLOCKARC_DETAIL_BLOCK_CAST(type, value) BLOCKARC_DETAIL_BRIDGE(type, value)
#else
#define BLOCKARC_DETAIL_BLOCK_CAST(type, value) (reinterpret_cast<type>(value))
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail::c_api {

// Without -fblocks a block is some pointer, which is how every ABI passes one.
#ifdef __BLOCKS__
template <class R, class... Args>
using block_of = R (^)(Args...);
#else
template <class R, class... Args>
struct opaque_block;
template <class R, class... Args>
using block_of = opaque_block<R, Args...>*;
#endif

using c_task = block_of<void>;

// The runtime, or null where the program has none. Unlike a weak declaration, a weakref leaves
// the file's other references to the same symbol strong.
#ifdef __ELF__
static void* weak_block_copy(const void*) __attribute__((weakref("_Block_copy")));
static void weak_block_release(const void*) __attribute__((weakref("_Block_release")));
static void* stack_block_class[32] __attribute__((weakref("_NSConcreteStackBlock")));
static void* global_block_class[32] __attribute__((weakref("_NSConcreteGlobalBlock")));
static constexpr auto* runtime_copy = &weak_block_copy;
static constexpr auto* runtime_release = &weak_block_release;
#elif defined(__APPLE__) || defined(__BLOCKS__)
// NOLINTBEGIN(bugprone-reserved-identifier)
extern "C" BLOCKARC_VISIBLE void* _Block_copy(const void*);
extern "C" BLOCKARC_VISIBLE void _Block_release(const void*);
extern "C" BLOCKARC_VISIBLE void* _NSConcreteStackBlock[32];
extern "C" BLOCKARC_VISIBLE void* _NSConcreteGlobalBlock[32];
// NOLINTEND(bugprone-reserved-identifier)
inline constexpr auto& stack_block_class = _NSConcreteStackBlock;
inline constexpr auto& global_block_class = _NSConcreteGlobalBlock;
inline constexpr auto* runtime_copy = &_Block_copy;
inline constexpr auto* runtime_release = &_Block_release;
#else
inline constexpr void* stack_block_class = nullptr;
inline constexpr void* global_block_class = nullptr;
inline constexpr void* (*runtime_copy)(const void*) = nullptr;
inline constexpr void (*runtime_release)(const void*) = nullptr;
#endif

inline void* copy_of(const void* block) {
  if (block == nullptr) return nullptr;
  auto* const copy = runtime_copy;
  if (copy == nullptr) fatal({"keeping a block needs _Block_copy, and the program lacks it"});
  void* const copied = copy(block);
  if (copied == nullptr) fail(std::bad_alloc());
  return copied;
}

/// A block that the caller keeps alive. It may be on the stack, and marked as never to be copied.
template <class R, class... Args>
struct lent_block : block_address {
  R operator()(Args... args) const {
    return reinterpret_cast<R (*)(const void*, Args...)>(header().invoke)(address, args...);
  }
};

/// Owns a copy of a block, or is null.
template <class R, class... Args>
struct kept_block : lent_block<R, Args...> {
  explicit kept_block(const void* block) : lent_block<R, Args...>{{copy_of(block)}} {}

  // What is held is never on the stack, so copying it only counts.
  kept_block(const kept_block& other) noexcept : kept_block(other.address) {}
  kept_block(kept_block&& other) noexcept
      : lent_block<R, Args...>{{std::exchange(other.address, nullptr)}} {}
  kept_block& operator=(const kept_block&) = delete;
  ~kept_block() {
    auto* const release = runtime_release;
    if (release != nullptr && this->address != nullptr) release(this->address);
  }
};

template <class R, class... Args>
lent_block<R, Args...> lend(block_of<R, Args...> block) noexcept {
  return {{BLOCKARC_DETAIL_BLOCK_CAST(const void*, block)}};
}

template <class R, class... Args>
kept_block<R, Args...> keep(block_of<R, Args...> block) {
  return kept_block<R, Args...>(BLOCKARC_DETAIL_BLOCK_CAST(const void*, block));
}

// Blocks of our own, laid out as a compiler would.

inline constexpr int has_copy_and_dispose = 1 << 25;
inline constexpr int is_global_block = 1 << 28;
inline constexpr int has_signature = 1 << 30;
inline constexpr const char* task_signature = sizeof(void*) == 8 ? "v8@?0" : "v4@?0";

/// The same layout as what gcd.hpp makes with -fblocks, so that native_work() finds both.
struct work_literal {
  struct descriptor {
    unsigned long reserved;
    unsigned long size;
    void (*copy)(work_literal* to, const work_literal* from);
    void (*dispose)(work_literal* block);
    const char* signature;
  };

  static void invoke(const void* block) {
    static_cast<const work_literal*>(block)->mark.work->run();
  }
  static void copy(work_literal* to, const work_literal* from) noexcept {
    ::new (&to->mark) work_mark(from->mark);
  }
  static void dispose(work_literal* block) noexcept { block->mark.~work_mark(); }

  block_header header;
  work_mark mark;
};

/// A heap block with one count for the caller. Null if `work` is.
inline void* native_block_for(strong<block_work> work) {
  if (!work) return nullptr;
  static constexpr work_literal::descriptor described{0, sizeof(work_literal), work_literal::copy,
                                                      work_literal::dispose, task_signature};
  const work_literal literal{{stack_block_class, has_copy_and_dispose | has_signature, 0,
                              reinterpret_cast<void (*)()>(work_literal::invoke), &described},
                             {&this_process(), std::move(work)}};
  return copy_of(&literal);
}

}  // namespace detail::c_api

namespace detail {

template <class R, class... Args>
inline constexpr bool is_nullable<c_api::lent_block<R, Args...>> = true;
template <class R, class... Args>
inline constexpr bool is_nullable<c_api::kept_block<R, Args...>> = true;

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
