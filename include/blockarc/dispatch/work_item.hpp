// A task with a handle, to cancel it or wait for it.
#pragma once

#include <blockarc/dispatch/core/work_state.hpp>
#include <blockarc/dispatch/handle.hpp>

#include <chrono>
#include <concepts>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

template <class F>
concept is_work_item = std::same_as<std::remove_cvref_t<F>, dispatch::work_item>;

/// A callable, or a work item, as a task that is ready to be queued.
template <class Header, class F>
Header* to_task(F&& f, site at, [[maybe_unused]] const queue_state* queue = nullptr) {
  if constexpr (is_work_item<F>) {
    return handle_access::state(f).claim(at);
  } else {
    return detail::make_task<Header>(std::forward<F>(f), at, queue);
  }
}

/// A callable, or a work item, as a work item.
template <class Item, class F>
Item to_item(F&& f, [[maybe_unused]] site at) {
  if constexpr (is_work_item<F>) {
    return f;
  } else {
    return Item(std::forward<F>(f), at);
  }
}

template <class Queue, class F>
void notify(group_state& group, const Queue& handle, F&& f, site at) {
  queue_state& queue = handle_access::state(handle);
  group.check_usable();
  prepare_to_accept(queue);
  auto* item = detail::to_task<addressed_task>(std::forward<F>(f), at);
  item->destination = queue_pin(queue);
  group.notify(item);
}

}  // namespace detail

namespace dispatch {

/// A task that can be cancelled and waited for. Pass it wherever a task goes, once: a second
/// submission is a usage_error. A counted handle that is never null; all members are thread-safe.
class work_item {
 public:
  using handle_tag = detail::handle_access;

  template <class F>
    requires(!detail::is_work_item<F> && detail::task_body<F>)
  // NOLINTNEXTLINE(bugprone-forwarding-reference-overload)
  explicit work_item(F&& f, detail::site at = detail::site::current())
      : state_(make<detail::work_state>(to_block(std::forward<F>(f), at))) {}

  work_item(const work_item& other) noexcept : state_(other.state_) { state_->add_handle(); }
  work_item& operator=(work_item other) noexcept {
    state_.swap(other.state_);
    return *this;
  }

  /// Dropping the last handle of an item that was never submitted finishes it without running it.
  ~work_item() { state_->drop_handle(); }

  /// Runs the item here, unless it has been cancelled. This counts as its submission.
  void operator()() const {
    state_->claim_for([] {});
    state_->run_here();
  }

  /// If the item has not started, it never will: its captures are freed at once, on this thread,
  /// and its waits, notifications and group complete. A running item can ask is_cancelled().
  void cancel() const { state_->cancel(); }
  [[nodiscard]] bool is_cancelled() const noexcept { return state_->is_cancelled(); }

  /// Waits until the item has run or been cancelled. The timed forms return whether it has.
  void wait() const { state_->wait({}); }

  template <class Rep, class Period>
  bool wait_for(std::chrono::duration<Rep, Period> timeout) const {
    return state_->wait(detail::to_deadline(timeout));
  }

  template <class Clock, class Duration>
  bool wait_until(std::chrono::time_point<Clock, Duration> time) const {
    return state_->wait(detail::to_deadline(time));
  }

  /// Submits `f` to `target` once the item has run or been cancelled.
  template <detail::deduced_only..., detail::task_body F>
  void notify(const queue& target, F&& f, detail::site at = detail::site::current()) const {
    detail::notify(*state_, target, std::forward<F>(f), at);
  }
  // For pointers to members, which cannot note the caller's line. See detail/site.hpp.
  template <detail::task_body... F>
    requires(sizeof...(F) == 1)
  void notify(const queue& target, F&&... f) const {
    notify(target, std::forward<F>(f)..., {});
  }

  bool operator==(const work_item& other) const noexcept { return state_ == other.state_; }

 private:
  friend detail::handle_access;

  template <class F>
  static Block<void()> to_block(F&& f, detail::site at) {
    detail::check_not_null(f);
    if constexpr (detail::keepable_as<F, void>) {
      return detail::block_at<void()>(std::forward<F>(f), at);
    } else {
      auto call = [body = std::forward<F>(f)]() mutable {
        static_cast<void>(detail::call_task(body));
      };
      return detail::block_at<void()>(std::move(call), at);
    }
  }

  strong<detail::work_state> state_;
};

}  // namespace dispatch
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
