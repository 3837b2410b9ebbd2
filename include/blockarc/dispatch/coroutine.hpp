// co_await on queues and groups. Autorelease pools and `synchronized` must not span one.
#pragma once

#include <blockarc/dispatch/coroutine/rendezvous.hpp>
#include <blockarc/dispatch/coroutine/stoppable_delay.hpp>
#include <blockarc/dispatch/group.hpp>
#include <blockarc/dispatch/queue.hpp>

#include <coroutine>
#include <optional>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Resumes a coroutine, or abandons it if a testing::scheduler drops the task.
class resumption {
 public:
  explicit resumption(resumable coroutine) noexcept : coroutine_(coroutine) {}
  resumption(resumption&& other) noexcept : coroutine_(std::exchange(other.coroutine_, {})) {}
  ~resumption() {
    if (coroutine_.handle && dropping_tasks()) rendezvous::abandon(coroutine_.promise);
  }

  void operator()() noexcept { trampoline::run(std::exchange(coroutine_, {})); }

 private:
  resumable coroutine_;
};

template <class Promise>
resumption resumption_of(std::coroutine_handle<Promise> coroutine) noexcept {
  return resumption(resumable::of(coroutine));
}

// Each await_suspend works on a copy of its handle: the coroutine may resume, and destroy the
// awaiter, before the submission has returned.

namespace exposed {

class queue_awaiter : public std::suspend_always {
 public:
  queue_awaiter(const dispatch::queue& target, std::optional<deadline> when) noexcept
      : target_(target), when_(when) {}

  template <class Promise>
  BLOCKARC_NOINLINE void await_suspend(std::coroutine_handle<Promise> coroutine,
                                       site at = site::current()) const {
    const dispatch::queue target = target_;
    rendezvous::check_reachable(resumable::of(coroutine), handle_access::state(target));
    if (!when_) return target.async(detail::resumption_of(coroutine), at);
    const dispatch::work_item item{detail::resumption_of(coroutine), at};
    handle_access::state(item).submit_at(handle_access::state(target), *when_, at);
  }

 private:
  dispatch::queue target_;
  std::optional<deadline> when_;
};

class group_awaiter : public std::suspend_always {
 public:
  explicit group_awaiter(const dispatch::group& awaited) noexcept : awaited_(awaited) {}

  template <class Promise>
  BLOCKARC_NOINLINE void await_suspend(std::coroutine_handle<Promise> coroutine,
                                       site at = site::current()) const {
    const dispatch::group awaited = awaited_;
    awaited.notify(handle_access::wrap<dispatch::queue>(or_global(queue_here())),
                   detail::resumption_of(coroutine), at);
  }

 private:
  dispatch::group awaited_;
};

}  // namespace exposed

}  // namespace detail

namespace dispatch {

/// Resumes the coroutine on `target`.
inline detail::queue_awaiter operator co_await(const queue& target) noexcept {
  return {target, std::nullopt};
}

/// Resumes the coroutine once the group is empty: on the queue that it was on, else on global().
inline detail::group_awaiter operator co_await(const group& awaited) noexcept {
  return detail::group_awaiter(awaited);
}

/// The return type of a coroutine that starts at once and that nobody awaits. What escapes it goes
/// to the exception handler.
struct detached {
  struct promise_type : detail::promise_base {
    promise_type() = default;  // An aggregate would be initialised from the arguments.

    // NOLINTBEGIN(readability-convert-member-functions-to-static)
    detached get_return_object() noexcept { return {}; }
    std::suspend_never initial_suspend() noexcept { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() noexcept {}
    void unhandled_exception() noexcept { detail::report_escape_from_coroutine(); }
    // NOLINTEND(readability-convert-member-functions-to-static)
  };
};

}  // namespace dispatch
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
