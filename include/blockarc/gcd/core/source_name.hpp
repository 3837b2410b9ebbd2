// What a dispatch_source_t points to.
//
// The library's source runs on a private serial queue, the gate, which targets the program's queue.
// That gives the C contract where it differs: suspending the gate also holds back the cancel
// handler, the target can change, and the registration handler goes through it ahead of any event.
//
// The state's handlers lead to the name, which the state keeps alive, and the name has the
// program's handlers. A handler may release the source, so whatever lets one run holds the state.
#pragma once

#include <blockarc/dispatch/source.hpp>
#include <blockarc/gcd/core/queue_name.hpp>

#include <atomic>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

enum class source_kind : unsigned char {
  add,
  bit_or,
  replace,
  timer,
  read,
  write,
  signal,
  process,
  file,
  unknown,  // Made through the C++ interface.
};

namespace exposed {

struct dispatch_source_type_s {
  source_kind kind;
};

}  // namespace exposed

template <source_kind Kind>
BLOCKARC_VISIBLE inline constexpr dispatch_source_type_s source_type{Kind};

struct source_plan {
  source_kind kind = source_kind::unknown;
  std::uintptr_t handle = 0;
  std::uintptr_t mask = 0;
  std::optional<dispatch::queue> gate{};             // None if the source began as a C++ handle.
  Block<std::uintptr_t(std::uint64_t)> translate{};  // To the C value, where that differs.
  void (*finish_registration)(source_state&) = nullptr;  // On the gate, ahead of the handlers.
};

namespace exposed {

class dispatch_source_s final : public pausable_name {
 public:
  dispatch_source_s(source_owner& owner, source_plan chosen) noexcept
      : state(*owner.state), plan(std::move(chosen)), owner_(owner) {}

  /// With a new reference.
  static dispatch_source_s* of(source_owner& owner, source_plan plan) {
    auto& name = attached<dispatch_source_s>(owner.state.get(), key_number(c_key::name), owner,
                                             std::move(plan));
    name.add_reference();
    return &name;
  }

  /// It is gone once the last reference and the last handle are.
  source_owner& owner() noexcept {
    if (!referenced()) fatal({"a source cannot be retained after its last release"});
    return owner_;
  }

  void retain() noexcept override {
    owner();
    add_reference();
  }

  void set_event_handler(Block<void()> handler) {
    const strong<source_state> alive = &state;
    if (is_cancelled()) return;
    // Events without a handler are dropped; but a descriptor would report the same one for ever.
    const bool listens =
        handler || (plan.kind != source_kind::read && plan.kind != source_kind::write);
    on_event_.exchange(std::move(handler));
    if (!listens) return state.set_event_handler(nullptr);
    state.set_event_handler(
        unlisted<void(std::uint64_t)>([this](std::uint64_t value) { deliver_event(value); }));
  }

  void set_cancel_handler(Block<void()> handler) {
    const strong<source_state> alive = &state;
    on_cancel_.exchange(std::move(handler));
    state.set_cancel_handler(unlisted<void()>([this] { deliver_cancellation(); }));
  }

  void set_registration_handler(Block<void()> handler) {
    require_gate("take a registration handler");
    const strong<source_state> alive = &state;
    on_registration_.exchange(std::move(handler));
    if ((flags_.load() & active) != 0) post_registration();
  }

  void set_target(queue_state& target) override {
    require_gate("change its target");
    const strong<source_state> alive = &state;
    pausable_name::set_target(target);
    handle_access::state(*plan.gate).set_target(target);
  }

  void activate() override {
    const strong<source_state> alive = &state;
    const unsigned before = flags_.fetch_or(active);
    if ((before & active) != 0) return;
    if ((before & cancelled) != 0) return state.cancel();
    if (!plan.gate) return state.activate();
    plan.gate->suspend();
    const scope_exit open{[&] { plan.gate->resume(); }};
    if (on_registration_.load() || plan.finish_registration != nullptr) post_registration();
    // There is nobody to tell of a failure but the cancel handler.
    attempt([&] { state.activate(); }, [&] { cancel(); });
  }

  void suspend() override {
    plan.gate ? plan.gate->suspend() : state.suspend();
    count_suspension();
  }

  void resume() override {
    const strong<source_state> alive = &state;
    if (take_suspension()) return plan.gate ? plan.gate->resume() : state.resume();
    if ((flags_.load() & active) == 0) return activate();
    state.resume();  // Refuses, unless a C++ handle has suspended it.
  }

  /// That of an inactive source waits for its activation.
  void cancel() noexcept {
    const strong<source_state> alive = &state;
    if ((flags_.fetch_or(cancelled) & active) != 0 || shared()) state.cancel();
  }

  [[nodiscard]] bool is_cancelled() {
    return (flags_.load() & cancelled) != 0 || (shared() && state.is_cancelled());
  }

  [[nodiscard]] std::uintptr_t data() const noexcept {
    return data_.load(std::memory_order_relaxed);
  }

  [[nodiscard]] std::string description() const override { return "a source"; }

  source_state& state;
  const source_plan plan;

 private:
  // One word, so that of activate() and cancel() the later sees the earlier.
  static constexpr unsigned active = 1;
  static constexpr unsigned cancelled = 2;

  void hold() noexcept override { retain_object(&owner_); }
  void let_go() noexcept override {
    check_may_let_go((flags_.load() & active) == 0);
    release_object(&owner_);
  }

  void require_gate(std::string_view action) const noexcept {
    if (!plan.gate) fatal({"a source that began as a C++ handle cannot ", action});
  }

  void call(const Block<void()>& handler) const {
    if (handler) plan.gate ? call_as_target(handler) : handler();
  }

  void post_registration() {
    plan.gate->async([this, alive = strong<source_state>(&state)] {
      const Block<void()> handler = on_registration_.exchange(nullptr);
      if (is_cancelled()) return;
      if (plan.finish_registration != nullptr) plan.finish_registration(state);
      call(handler);
    });
  }

  void deliver_event(std::uint64_t value) {
    const auto data = plan.translate ? plan.translate(value) : static_cast<std::uintptr_t>(value);
    if (plan.translate && data == 0) return;
    data_.store(data, std::memory_order_relaxed);
    call(on_event_.load());
  }

  // The last release cancels the state too, but in C that calls no handler.
  void deliver_cancellation() {
    on_event_.exchange(nullptr);
    on_registration_.exchange(nullptr);
    data_.store(0, std::memory_order_relaxed);
    const Block<void()> handler = on_cancel_.exchange(nullptr);
    if (is_cancelled()) call(handler);
  }

  source_owner& owner_;
  std::atomic<unsigned> flags_{0};
  std::atomic<std::uintptr_t> data_{0};
  shared_block<void()> on_event_;
  shared_block<void()> on_cancel_;
  shared_block<void()> on_registration_;
};

}  // namespace exposed

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
