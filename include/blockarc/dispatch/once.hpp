// Running something once.
#pragma once

#include <blockarc/detail/function_ref.hpp>
#include <blockarc/dispatch/core/waiting.hpp>

#include <atomic>
#include <concepts>
#include <functional>
#include <mutex>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace dispatch {

/// Remembers whether once() has run. Constant-initialised and trivially destructible, so a static
/// one works at any time.
class once_flag {
 public:
  constexpr once_flag() noexcept = default;
  once_flag(const once_flag&) = delete;
  once_flag& operator=(const once_flag&) = delete;

 private:
  template <std::invocable F>
  friend void once(once_flag& flag, F&& f);

  BLOCKARC_NOINLINE void run(detail::function_ref<> body) {
    if (!take_charge()) return;
    bool succeeded = false;
    const detail::scope_exit wake{[&] {
      std::unique_lock lock{lock_};
      running_ = false;
      done_.store(succeeded, std::memory_order_release);  // Pairs with the load in once().
      const detail::sleeper_list woken = std::exchange(sleepers_, {});
      lock.unlock();
      woken.wake_all();
    }};
    const detail::once_run inside{this, detail::this_thread().running_once};
    const detail::once_scope scope{&inside};
    body();
    succeeded = true;
  }

  /// False if another thread has done it.
  bool take_charge() {
    for (const auto* each = detail::this_thread().running_once; each != nullptr;
         each = each->outer) {
      if (each->flag == this) {
        detail::refuse<deadlock_error>({"deadlock: once was called recursively on the same flag"});
      }
    }
    // In a forked child, a flag whose function the parent had not finished would stay so for good.
    stamp_.claim("this once_flag");
    for (;;) {
      detail::sleeper me;
      {
        const detail::spin_guard guard{lock_};
        if (done_.load(std::memory_order_relaxed)) return false;
        if (!std::exchange(running_, true)) return true;
        sleepers_.add(me);
      }
      detail::scope_exit give_up{[&] { withdraw(me); }};
      detail::sleep_on(me.wakeup);
      give_up.dismiss();
    }
  }

  void withdraw(detail::sleeper& me) noexcept {
    {
      const detail::spin_guard guard{lock_};
      if (sleepers_.contains(me)) return sleepers_.remove(me);
    }
    me.wakeup.park();  // The notice is on its way.
  }

  detail::atomic<bool> done_{false};
  detail::fork_stamp stamp_;
  detail::spin_lock lock_;  // Guards the rest.
  bool running_ = false;
  detail::sleeper_list sleepers_;
};

/// Calls `f` if no call with this flag has yet returned; other callers wait, and all see its
/// effects. If `f` throws, the next call tries again. Recursion is a deadlock_error.
template <std::invocable F>
void once(once_flag& flag, F&& f) {
  if (!flag.done_.load(std::memory_order_acquire)) [[unlikely]] {
    detail::check_not_null(f);
    flag.run([&] { static_cast<void>(std::invoke(std::forward<F>(f))); });
  }
}

}  // namespace dispatch
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
