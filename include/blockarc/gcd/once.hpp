// dispatch_once, whose predicate is a plain integer.
//
//   0 --first call--> the address of a once_flag --function returns--> -1
//
// It changes under its stripe's lock, so that a caller can count the flag before it goes. It is 0
// again if every caller has left with an exception.
#pragma once

#include <blockarc/dispatch/once.hpp>
#include <blockarc/gcd/submit.hpp>

#include <atomic>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

inline constexpr std::intptr_t once_done = -1;

#ifdef __cpp_lib_atomic_ref
inline std::atomic_ref<std::intptr_t> atomically(std::intptr_t& word) noexcept {
  return std::atomic_ref(word);
}
#else
inline std::atomic<std::intptr_t>& atomically(std::intptr_t& word) noexcept {
  static_assert(sizeof(std::atomic<std::intptr_t>) == sizeof word);
  return reinterpret_cast<std::atomic<std::intptr_t>&>(word);
}
#endif

struct pending_once final : object {
  dispatch::once_flag flag;
  std::size_t callers = 0;  // Under the predicate's lock. Each has a count.
};

BLOCKARC_COLD inline void run_once(std::intptr_t& predicate, function_ref<> body) {
  spin_lock& lock = stripe_for(&predicate).lock;
  const strong<pending_once> fresh = make<pending_once>();
  strong<pending_once> pending;
  {
    const spin_guard guard{lock};
    const std::intptr_t seen = atomically(predicate).load(std::memory_order_relaxed);
    if (seen == once_done) return;
    if (seen % std::intptr_t{alignof(pending_once)} != 0) {
      fatal({"a dispatch_once_t must start as zero"});
    }
    pending = seen != 0 ? pointer_at<pending_once>(static_cast<std::uintptr_t>(seen)) : fresh.get();
    ++pending->callers;
    atomically(predicate).store(static_cast<std::intptr_t>(address_of(pending.get())),
                                std::memory_order_relaxed);
  }
  scope_exit give_up{[&] {
    const spin_guard guard{lock};
    // A caller that has succeeded stays counted.
    if (--pending->callers == 0) atomically(predicate).store(0, std::memory_order_relaxed);
  }};
  or_abort([&] {
    dispatch::once(pending->flag, [&] {
      body();
      const spin_guard guard{lock};
      // Pairs with the load in dispatch_once().
      atomically(predicate).store(once_done, std::memory_order_release);
    });
  });
  give_up.dismiss();
}

}  // namespace detail

namespace gcd::names {

using dispatch_once_t = std::intptr_t;

/// `*predicate` starts as zero. One acquire load once the block has run. Recursion aborts.
template <std::invocable F>
void dispatch_once(dispatch_once_t* predicate, F&& block) {
  dispatch_once_t& word = detail::required(predicate, __func__);
  if (detail::atomically(word).load(std::memory_order_acquire) != detail::once_done) [[unlikely]] {
    detail::require_callable(block, __func__);
    detail::run_once(word, [&block] { detail::invoke_as<void>(block); });
  }
}
inline void dispatch_once(dispatch_once_t* predicate, dispatch_block_t block) {
  dispatch_once<decltype(block)&>(predicate, block);
}
inline void dispatch_once_f(dispatch_once_t* predicate, void* context, dispatch_function_t work) {
  dispatch_once(predicate, detail::bound_function(work, context, __func__));
}

}  // namespace gcd::names
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
