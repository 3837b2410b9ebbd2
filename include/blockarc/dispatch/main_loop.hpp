// Serving the main queue: with a loop of its own, or from a host's event loop.
#pragma once

#include <blockarc/dispatch/core/roots.hpp>
#include <blockarc/dispatch/core/waiting.hpp>

#include <atomic>
#include <cstddef>
#include <string_view>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

inline queue_state& main_queue_for(std::string_view caller) {
  queue_state& main = *ensure_runtime().main_frame.queue;
  if (!on_main_thread()) {
    refuse({caller, " was called on a thread that is not the main thread; see bind_main"});
  }
  return main;
}

/// Runs the tasks that are in the main queue now, or fewer if `interrupted()`.
template <class Interrupted>
std::size_t run_ready_main_work(queue_state& main, Interrupted interrupted) {
  allow_overtaking();
  const std::size_t ready = main.backlog();
  std::size_t total = 0;
  // A turn is taken even with nothing ready, or one that was posted for a withdrawn sync would
  // keep the next from being posted.
  while (!interrupted()) {
    const std::size_t ran = main.take_main_turn(ready - total);
    total += ran;
    if (ran == 0 || total >= ready) break;
  }
  return total;
}

}  // namespace detail

namespace dispatch {

/// Makes the calling thread the main thread, in place of the process's initial one.
inline void bind_main() {
  detail::runtime& shared = detail::ensure_runtime();
  shared.main_thread.store(detail::this_thread_number(), std::memory_order_relaxed);
}

/// Serves the main queue until stop_main(); it may then be called again. Throws usage_error on
/// any other thread than the main one, and inside a task of the main queue.
inline void run_main() {
  using detail::stop_request;
  detail::queue_state& main = detail::main_queue_for("run_main");
  if (detail::find_frame(detail::this_thread().innermost_frame, main) != nullptr) {
    detail::refuse({"run_main was called inside a task of the main queue"});
  }
  detail::runtime& shared = detail::this_runtime();
  // The acquire pairs with stop_main(): what its caller did, or queued, before is seen here.
  const auto request = [&] { return shared.main_stop.load(std::memory_order_acquire); };
  for (;;) {
    const bool last_round = request() != stop_request::none;
    const std::size_t ran =
        detail::run_ready_main_work(main, [&] { return request() == stop_request::at_once; });
    if (last_round) break;
    if (ran == 0 && request() == stop_request::none) detail::sleep_on(shared.main_wakeup);
  }
  shared.main_stop.store(stop_request::none, std::memory_order_relaxed);
}

/// Makes run_main() return. From a task of the main queue: right after that task. From anywhere
/// else: once the tasks already in the main queue have run. A request made while run_main() is not
/// running applies to its next call.
inline void stop_main() {
  using detail::stop_request;
  detail::runtime& shared = detail::ensure_runtime();
  const detail::frame* frames = detail::this_thread().innermost_frame;
  if (detail::on_main_thread() && detail::find_frame(frames, *shared.main_frame.queue) != nullptr) {
    shared.main_stop.store(stop_request::at_once, std::memory_order_release);
    shared.interruptions.fetch_add(1, std::memory_order_release);
  } else {
    stop_request none = stop_request::none;
    shared.main_stop.compare_exchange_strong(none, stop_request::after_ready_work,
                                             std::memory_order_release, std::memory_order_relaxed);
    shared.main_wakeup.unpark();
  }
}

/// Runs the tasks that are in the main queue now, and returns how many. Inside one of them it runs
/// none. Throws usage_error on any other thread than the main one.
inline std::size_t drain_main() {
  return detail::run_ready_main_work(detail::main_queue_for("drain_main"), [] { return false; });
}

/// `waker` is called, on any thread, when the main queue needs a drain_main(): at once if it does
/// now, and then not again until one has happened. It should only wake the host's loop: it may be
/// called on the thread that serves timers. Null removes it. On return the former waker is running
/// on no other thread, so do not call this with a lock that the waker takes.
inline void set_main_waker(Block<void()> waker) {
  detail::runtime& shared = detail::ensure_runtime();
  shared.main_waker.replace(std::move(waker));
  shared.main_frame.queue->post_main_turn_anew();
}

}  // namespace dispatch
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
