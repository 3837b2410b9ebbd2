// Waiting for a set of tasks.
#pragma once

#include <blockarc/dispatch/core/group_state.hpp>
#include <blockarc/dispatch/queue.hpp>

#include <chrono>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace dispatch {

/// One entry in a group, left when the token is destroyed or reset. A copy is a further entry.
class [[nodiscard]] group_token {
 public:
  group_token() noexcept = default;
  group_token(const group_token& other) noexcept : group_token(other.group_) {}
  group_token(group_token&& other) noexcept { hold(other.hold(nullptr)); }
  group_token& operator=(group_token other) noexcept {
    hold(other.hold(group_));
    return *this;
  }
  ~group_token() { reset(); }

  /// Leaves the group now, unless the token is empty.
  void reset() noexcept {
    if (group_ != nullptr) hold(nullptr)->leave();
  }

 private:
  friend class group;

  explicit group_token(detail::group_state* entered) noexcept {
    if (entered != nullptr) entered->enter();
    hold(entered);
  }

  /// Gives the former group. An entry keeps its group alive, so it is recorded as a handle.
  detail::group_state* hold(detail::group_state* entered) noexcept {
    BLOCKARC_DIAGNOSE(detail::forget_handle_at(this);)
    BLOCKARC_DIAGNOSE(detail::record_handle(this, entered, detail::origin::handle);)
    return std::exchange(group_, entered);
  }

  detail::group_state* group_ = nullptr;
};

/// Counts unfinished work, and may be used again once it has emptied. A counted handle that is
/// never null; all members are thread-safe. Pending work keeps the group alive.
class group {
 public:
  using handle_tag = detail::handle_access;

  group() : state_(make<detail::group_state>()) {}

  /// Submits `f` to `target`. The group is left after the task's captures have been destroyed.
  template <detail::deduced_only..., detail::task_body F>
  void async(const queue& target, F&& f, detail::site at = detail::site::current()) const {
    detail::queue_state& destination = detail::handle_access::state(target);
    detail::group_state& state = *state_;
    state.check_usable();
    detail::prepare_to_accept(destination);
    detail::note_entry(state, at);
    state.note_destination(destination);
    if constexpr (detail::is_work_item<F>) {
      destination.push(detail::handle_access::state(f).claim(at, &state));
    } else {
      auto* item = detail::make_task<detail::grouped_task>(std::forward<F>(f), at, &destination);
      item->group = &state;
      state.enter_task();
      destination.push(item);
    }
  }

  /// Adds one to the count, for work that is not a task. Each call needs a leave().
  void enter(detail::site at = detail::site::current()) const {
    state_->check_usable();
    detail::note_entry(*state_, at);
    state_->enter(detail::group_state::manual);
  }

  /// Takes back one enter(). Throws usage_error if there is none to match.
  void leave() const {
    state_->check_usable();
    if (!state_->leave(detail::group_state::manual)) {
      detail::refuse({"unbalanced leave of a group: there is no enter to match"});
    }
  }

  /// enter(), with a guard that leaves. Capture it in the callback that ends the work.
  group_token token(detail::site at = detail::site::current()) const {
    state_->check_usable();
    detail::note_entry(*state_, at);
    return group_token(&*state_);
  }

  /// Waits until the group is empty. The timed forms return whether it was.
  void wait() const { state_->wait({}); }

  template <class Rep, class Period>
  bool wait_for(std::chrono::duration<Rep, Period> timeout) const {
    return state_->wait(detail::to_deadline(timeout));
  }

  template <class Clock, class Duration>
  bool wait_until(std::chrono::time_point<Clock, Duration> time) const {
    return state_->wait(detail::to_deadline(time));
  }

  /// wait() for fork-join: the caller meanwhile runs this group's tasks that are waiting on global
  /// queues. So it must hold no lock that they need.
  void join() const { state_->join(); }

  /// Submits `f` to `target` when the group is next empty: at once, if it is now.
  template <detail::deduced_only..., detail::task_body F>
  void notify(const queue& target, F&& f, detail::site at = detail::site::current()) const {
    detail::notify(*state_, target, std::forward<F>(f), at);
  }

  bool operator==(const group& other) const noexcept = default;

  // For pointers to members, which cannot note the caller's line. See detail/site.hpp.
  template <class = void>
  void enter() const {
    enter(detail::site{});
  }
  template <class = void>
  group_token token() const {
    return token(detail::site{});
  }
  template <detail::task_body... F>
    requires(sizeof...(F) == 1)
  void async(const queue& target, F&&... f) const {
    async(target, std::forward<F>(f)..., {});
  }
  template <detail::task_body... F>
    requires(sizeof...(F) == 1)
  void notify(const queue& target, F&&... f) const {
    notify(target, std::forward<F>(f)..., {});
  }

 private:
  friend detail::handle_access;

  explicit group(detail::group_state& state) noexcept : state_(&state) {}

  detail::shared_state<detail::group_state> state_;
};

}  // namespace dispatch
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
