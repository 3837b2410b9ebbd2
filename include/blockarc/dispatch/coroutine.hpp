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

/// make_task() for a resumption.
template <class Header>
Header* make_resumption(resumable waiter, site at, const queue_state* queue = nullptr) {
  auto* item = detail::make_task<Header>(resumption(waiter), at, queue);
  item->group = family_of(waiter.promise);
  return item;
}

struct delayed_task : addressed_task, timer_entry {
  explicit delayed_task(task::function body) noexcept : addressed_task(body), timer_entry(on_due) {}

  static void on_due(timer_entry* entry) noexcept {
    auto* item = static_cast<delayed_task*>(entry);
    dropping_tasks() ? item->run(item) : item->deliver();
  }
};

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
    queue_state& queue = handle_access::state(target);
    const resumable waiter = resumable::of(coroutine);
    rendezvous::check_reachable(waiter, queue);
    prepare_to_accept(queue);
    if (!when_) return queue.push(make_resumption<member_task>(waiter, at, &queue));
    const deadline until = user_deadline(*when_);
    timer_service& timers = this_runtime().timers(until.clock);
    timers.ensure_thread();
    auto* item = make_resumption<delayed_task>(waiter, at);
    item->destination = queue_pin(queue);
    timers.arm(*item, until.at);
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
    group_state& group = handle_access::state(awaited);
    queue_state& home = or_global(queue_here());
    group.check_usable();
    prepare_to_accept(home);
    auto* item = make_resumption<addressed_task>(resumable::of(coroutine), at);
    item->destination = queue_pin(home);
    group.notify(item);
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
