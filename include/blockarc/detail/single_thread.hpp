// Skips atomic operations in a program that has never had a second thread, where the C library
// can tell. Starting the first thread orders all that came before it.
#pragma once

#include <blockarc/detail/atomic.hpp>
#include <blockarc/detail/spin_lock.hpp>

#include <atomic>
#include <type_traits>

#if __has_include(<sys/single_threaded.h>)
#include <sys/single_threaded.h>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

BLOCKARC_ALWAYS_INLINE bool is_single_threaded() noexcept {
#if __has_include(<sys/single_threaded.h>)
  // A model checker's threads are not the system's.
  return std::is_same_v<atomic<int>, std::atomic<int>> && ::__libc_single_threaded != 0;
#else
  return false;
#endif
}

/// Holds a lock, if there is another thread to keep out. Its scope must start none.
class shared_state_guard {
 public:
  BLOCKARC_ALWAYS_INLINE explicit shared_state_guard(spin_lock& lock) noexcept : lock_(lock) {
    if (!is_single_threaded()) lock_.lock();
  }
  shared_state_guard(const shared_state_guard&) = delete;
  shared_state_guard& operator=(const shared_state_guard&) = delete;

  // A plain store, which does no harm to a lock that was not taken.
  BLOCKARC_ALWAYS_INLINE ~shared_state_guard() { lock_.unlock(); }

 private:
  spin_lock& lock_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
