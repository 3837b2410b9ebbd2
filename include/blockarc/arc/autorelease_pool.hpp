// Autorelease pools: one stack of entries for each thread, and scopes that mark places in it.
#pragma once

#include <blockarc/arc/lifetime.hpp>
#include <blockarc/detail/thread_exit.hpp>

#include <cstddef>
#include <iosfwd>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct pool_entry {
  object* target;
  const char* type_hint;
};

/// Releases entries, newest first, until `mark` are left.
BLOCKARC_NOINLINE inline void release_entries(thread_state& thread, std::size_t mark) noexcept {
  while (thread.autoreleased.size() > mark) release_object(thread.autoreleased.pop().target);
  thread.autoreleased.trim();
}

BLOCKARC_COLD inline void grow_entries(thread_state& thread) {
  thread.autoreleased.grow();
  at_thread_exit(exit_duty::autorelease, []() noexcept {
    release_entries(this_thread(), 0);
    this_thread().autoreleased.free();
  });
}

/// Hands one count of `target` to the current pool. The caller still has it if this throws, or
/// returns false: no pool can keep an object whose destructor has begun.
inline bool add_to_pool(object* target, const char* hint) {
  if ((header_of(target).load(std::memory_order_relaxed) & header::dying) != 0) return false;
  thread_state& thread = this_thread();
  if (thread.autoreleased.full()) [[unlikely]] {
    grow_entries(thread);
  }
  thread.autoreleased.push({target, hint});
  BLOCKARC_DIAGNOSE(if (thread.innermost_pool == nullptr) warn_of_missing_pool(*target, hint));
  return true;
}

}  // namespace detail

/// A scope that releases, when it ends, what this thread autoreleased inside it: newest first,
/// including what destructors add meanwhile. Pools nest. With none open, entries wait for the end
/// of the thread. Closing one out of order or on another thread aborts.
class autorelease_pool {
 public:
  autorelease_pool() noexcept
      : thread_(&detail::this_thread()),
        outer_(std::exchange(thread_->innermost_pool, this)),
        mark_(thread_->autoreleased.size()) {}
  autorelease_pool(const autorelease_pool&) = delete;
  autorelease_pool& operator=(const autorelease_pool&) = delete;

  ~autorelease_pool() {
    if (!is_innermost()) [[unlikely]] {
      detail::fatal({"an autorelease pool was closed ", misplacement()});
    }
    release_entries();
    thread_->innermost_pool = outer_;
  }

  /// Empties the pool and keeps it open. Throws usage_error unless it is the thread's innermost.
  void drain() {
    if (!is_innermost()) [[unlikely]] {
      detail::refuse({"an autorelease pool was drained ", misplacement()});
    }
    release_entries();
  }

  /// How many entries this thread has, in all its pools.
  [[nodiscard]] static std::size_t pending() noexcept {
    return detail::this_thread().autoreleased.size();
  }

  /// Lists this thread's entries with their types, pool by pool, oldest first.
  template <class Traits>
  static void print(std::basic_ostream<char, Traits>& stream) {
    const detail::thread_state& thread = detail::this_thread();
    stream << pending() << " pending\n";
    std::size_t index = 0;
    const auto print_up_to = [&](std::size_t end) {
      for (; index < end && index < pending(); ++index) {
        const detail::pool_entry entry = thread.autoreleased[index];
        stream << "  " << static_cast<const void*>(entry.target) << ' '
               << detail::name_of(*entry.target, entry.type_hint).c_str() << '\n';
      }
    };
    const autorelease_pool* pool = directly_inside(nullptr);
    if ((pool != nullptr ? pool->mark_ : pending()) != 0) stream << "no pool\n";
    for (std::size_t depth = 1; pool != nullptr; pool = directly_inside(pool)) {
      print_up_to(pool->mark_);
      stream << "pool " << depth++ << '\n';
    }
    print_up_to(pending());
  }

 private:
  static const autorelease_pool* directly_inside(const autorelease_pool* outer) noexcept {
    const autorelease_pool* pool = detail::this_thread().innermost_pool;
    while (pool != nullptr && pool->outer_ != outer) pool = pool->outer_;
    return pool;
  }

  [[nodiscard]] bool is_innermost() const noexcept {
    return detail::this_thread().innermost_pool == this;
  }

  // Comparing threads would not do: a new thread may reuse the state of one that has ended.
  [[nodiscard]] BLOCKARC_COLD const char* misplacement() const noexcept {
    const autorelease_pool* pool = detail::this_thread().innermost_pool;
    while (pool != nullptr && pool != this) pool = pool->outer_;
    return pool == this ? "out of order, while a pool inside it was still open"
                        : "on another thread than the one that opened it";
  }

  void release_entries() noexcept {
    if (thread_->autoreleased.size() > mark_) detail::release_entries(*thread_, mark_);
  }

  detail::thread_state* thread_;
  autorelease_pool* outer_;
  std::size_t mark_;
};

}  // namespace BLOCKARC_ABI
}  // namespace blockarc
