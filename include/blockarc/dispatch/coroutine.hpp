// co_await on queues and groups. Autorelease pools and `synchronized` must not span one.
#pragma once

#include <blockarc/dispatch/group.hpp>
#include <blockarc/dispatch/queue.hpp>

#include <coroutine>
#include <optional>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Resumes a coroutine that nobody owns, and so frees it if a testing::scheduler drops the task.
class unowned_resumption {
 public:
  explicit unowned_resumption(std::coroutine_handle<> coroutine) noexcept : coroutine_(coroutine) {}
  unowned_resumption(unowned_resumption&& other) noexcept
      : coroutine_(std::exchange(other.coroutine_, {})) {}
  ~unowned_resumption() {
    if (coroutine_ && dropping_tasks()) coroutine_.destroy();
  }

  void operator()() { std::exchange(coroutine_, {}).resume(); }

 private:
  std::coroutine_handle<> coroutine_;
};

namespace exposed {

struct unowned_promise {};

}  // namespace exposed

template <class Promise>
auto resumption_of(std::coroutine_handle<Promise> coroutine) noexcept {
  if constexpr (std::is_base_of_v<unowned_promise, Promise>) {
    return unowned_resumption(coroutine);
  } else {
    return coroutine;
  }
}

// Each await_suspend works on a copy of its handle: the coroutine may resume, and destroy the
// awaiter, before the submission has returned.

namespace exposed {

class queue_awaiter : public std::suspend_always {
 public:
  queue_awaiter(const dispatch::queue& target, std::optional<deadline> when) noexcept
      : target_(target), when_(when) {}

  template <class Promise>
  void await_suspend(std::coroutine_handle<Promise> coroutine) const {
    const dispatch::queue target = target_;
    if (!when_) return target.async(detail::resumption_of(coroutine));
    const dispatch::work_item item{detail::resumption_of(coroutine)};
    handle_access::state(item).submit_at(handle_access::state(target), *when_);
  }

 private:
  dispatch::queue target_;
  std::optional<deadline> when_;
};

class group_awaiter : public std::suspend_always {
 public:
  explicit group_awaiter(const dispatch::group& awaited) noexcept : awaited_(awaited) {}

  template <class Promise>
  void await_suspend(std::coroutine_handle<Promise> coroutine) const {
    const dispatch::group awaited = awaited_;
    const frame* current = this_thread().innermost_frame;
    awaited.notify(current != nullptr ? handle_access::wrap<dispatch::queue>(*current->queue)
                                      : dispatch::queue::global(),
                   detail::resumption_of(coroutine));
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
  struct promise_type : detail::unowned_promise {
    promise_type() = default;  // An aggregate would be initialised from the arguments.

    // NOLINTBEGIN(readability-convert-member-functions-to-static)
    detached get_return_object() noexcept { return {}; }
    std::suspend_never initial_suspend() noexcept { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() noexcept {}
    void unhandled_exception() noexcept {
      const detail::frame* current = detail::current_frame();
      detail::report_exception(current != nullptr ? std::string_view(current->queue->label()) : "");
    }
    // NOLINTEND(readability-convert-member-functions-to-static)
  };
};

}  // namespace dispatch
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
