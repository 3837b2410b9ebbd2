// What every event source offers.
#pragma once

#include <blockarc/dispatch/core/source_state.hpp>
#include <blockarc/dispatch/queue.hpp>

#include <cstdint>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace dispatch {

/// Calls a handler on a queue when events happen, from activate() on. The handler never overlaps
/// itself; events that arrive meanwhile, or while there is no handler, are merged into its next
/// call.
///
/// A counted handle that is never null; all members are thread-safe. Dropping the last one cancels
/// the source, so a handler that captures its own source keeps it going until cancel().
class source {
 public:
  using handle_tag = detail::handle_access;

  /// Sets or replaces the event handler; null removes it. What its argument means depends on the
  /// kind of source, and it may leave that out.
  void on_event(Block<void(std::uint64_t)> handler,
                detail::site at = detail::site::current()) const {
    state().set_event_handler(std::move(handler), true, at);
  }

  template <detail::deduced_only..., detail::keepable_as<void> F>
    requires(!detail::keepable_as<F, void, std::uint64_t>)
  void on_event(F&& handler, detail::site at = detail::site::current()) const {
    state().set_event_handler(detail::ignoring<std::uint64_t>(std::forward<F>(handler), at), false,
                              at);
  }

  /// Sets the cancel handler. It runs on the queue exactly once, when the source has been cancelled
  /// and the last event handler has returned. Both handlers are then released.
  void on_cancel(Block<void()> handler) const { state().set_cancel_handler(std::move(handler)); }

  /// Starts delivery. Later calls do nothing.
  void activate() const { state().activate(); }

  /// Holds events back until each suspend() has had its resume(). A running handler goes on. An
  /// unbalanced resume() throws usage_error.
  void suspend() const { state().suspend(); }
  void resume() const { state().resume(); }

  /// Ends the events, even if the source is suspended or inactive. Does not wait for a handler.
  void cancel() const noexcept { state().cancel(); }
  [[nodiscard]] bool is_cancelled() const { return state().is_cancelled(); }

  bool operator==(const source& other) const noexcept = default;

  // For pointers to members, which cannot note the caller's line. See detail/site.hpp.
  template <detail::deduced_only...>
  void on_event(Block<void(std::uint64_t)> handler) const {
    on_event(std::move(handler), detail::site{});
  }
  template <detail::keepable_as<void>... F>
    requires(sizeof...(F) == 1 && (!detail::keepable_as<F, void, std::uint64_t> && ...))
  void on_event(F&&... handler) const {
    on_event(std::forward<F>(handler)..., detail::site{});
  }

 protected:
  explicit source(strong<detail::source_state> made)
      : state_(make<detail::source_owner>(std::move(made))) {}

  template <class State = detail::source_state>
  [[nodiscard]] State& state() const noexcept {
    return static_cast<State&>(*state_->state);
  }

 private:
  friend detail::handle_access;

  explicit source(detail::source_owner& owner) noexcept : state_(&owner) {}

  detail::shared_state<detail::source_owner> state_;
};

}  // namespace dispatch
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
