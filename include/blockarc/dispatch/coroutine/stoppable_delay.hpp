// What `queue::after(when, stop_token)` returns, where the standard library has stop_token.
#pragma once

#include <blockarc/dispatch/coroutine/rendezvous.hpp>

#include <version>

#ifdef __cpp_lib_jthread

#include <atomic>
#include <coroutine>
#include <optional>
#include <stop_token>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct timed_rendezvous;

struct cut_short {
  void operator()() const noexcept;

  timed_rendezvous* delay;
  timer_service* timers;
};

struct timed_rendezvous : timer_entry {
  timed_rendezvous() noexcept : timer_entry(on_due) {}

  static void on_due(timer_entry* entry) noexcept {
    rendezvous& due = static_cast<timed_rendezvous*>(entry)->meeting;
    dropping_tasks() ? due.give_up() : due.arrive_and_post();
  }

  rendezvous meeting;
  std::atomic<bool> has_callback{false};  // Publishes it.
  // Last, because its destructor waits for a call that another thread is making.
  std::optional<std::stop_callback<cut_short>> on_stop;
};

// The callback destroys itself, so that the coroutine need not wait for it to return. Outside
// Linux, GCC 12's library can miss the end of that wait.
inline void cut_short::operator()() const noexcept {
  timed_rendezvous& stopped = *delay;
  if (!timers->disarm(stopped)) return;
  if (stopped.has_callback.load(std::memory_order_acquire)) stopped.on_stop.reset();
  stopped.fire(&stopped);
}

namespace exposed {

/// There are two arrivals: that of await_suspend(), and that of whoever takes the entry out of the
/// timer heap, be it the clock or a request to stop.
class stoppable_awaiter : public std::suspend_always {
 public:
  stoppable_awaiter(const dispatch::queue& target, deadline when, std::stop_token token) noexcept
      : target_(target), when_(when), token_(std::move(token)) {}

  template <class Promise>
  BLOCKARC_NOINLINE void await_suspend(std::coroutine_handle<Promise> coroutine,
                                       site at = site::current()) {
    queue_state& queue = handle_access::state(target_);
    const resumable waiter = resumable::of(coroutine);
    rendezvous::check_reachable(waiter, queue);
    prepare_to_accept(queue);
    const deadline until = user_deadline(when_);
    timer_service& timers = this_runtime().timers(until.clock);
    timers.ensure_thread();
    timer_.meeting.expect(2, waiter, at, &queue);
    timers.arm(timer_, until.at);
    timer_.on_stop.emplace(token_, cut_short{&timer_, &timers});
    timer_.has_callback.store(true, std::memory_order_release);
    timer_.meeting.arrive_and_post();
  }

  bool await_resume() const noexcept { return !token_.stop_requested(); }

 private:
  dispatch::queue target_;
  deadline when_;
  std::stop_token token_;
  timed_rendezvous timer_;
};

/// Unlike its awaiter, it can be copied.
struct stoppable_delay {
  stoppable_delay(const dispatch::queue& queue, deadline due, std::stop_token stop) noexcept
      : target(queue), when(due), token(std::move(stop)) {}

  stoppable_awaiter operator co_await() const noexcept { return {target, when, token}; }

  dispatch::queue target;
  deadline when;
  std::stop_token token;
};

}  // namespace exposed
}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc

#endif
