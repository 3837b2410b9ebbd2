// What a dispatch_queue_t and a dispatch_queue_attr_t point to.
#pragma once

#include <blockarc/gcd/core/qos.hpp>
#include <blockarc/gcd/object.hpp>

#include <atomic>
#include <cstdint>
#include <string>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct queue_options {
  bool concurrent = false;
  bool inactive = false;
  unsigned autorelease = 0;
  unsigned qos = qos_unspecified;
  int relative_priority = 0;
};

namespace exposed {

struct dispatch_queue_attr_s final : dispatch_object_s {
  explicit dispatch_queue_attr_s(const queue_options& chosen) noexcept
      : dispatch_object_s(true), options(chosen) {}

  [[nodiscard]] std::string description() const override { return "a queue attribute"; }

  const queue_options options;
};

}  // namespace exposed

/// Programs do not release attributes, so there is one for each set of options.
inline dispatch_queue_attr_s* attribute_for(const queue_options& options) {
  unsigned index = options.qos / 4;  // Still tells the classes apart.
  index = index * 16 + static_cast<unsigned>(-options.relative_priority);
  index = index * 3 + options.autorelease;
  index = index * 4 + (options.concurrent ? 2 : 0) + (options.inactive ? 1 : 0);
  return &immortal<dispatch_queue_attr_s>(key_number(c_key::queue_attributes, index), options);
}

inline queue_options options_of(const dispatch_queue_attr_s* attribute) noexcept {
  return attribute != nullptr ? attribute->options : queue_options{};
}

/// The global queues by priority, and then the main queue.
inline unsigned root_index(const queue_state& root) noexcept {
  return root.role() == queue_role::main ? priority_count : root.priority();
}

/// Programs recognise the root queues by these.
inline const char* c_label(const queue_state& queue) noexcept {
  static constexpr const char* roots[] = {
      "com.apple.root.user-initiated-qos", "com.apple.root.default-qos",
      "com.apple.root.utility-qos", "com.apple.root.background-qos", "com.apple.main-thread"};
  return queue.is_root() ? roots[root_index(queue)] : queue.label().c_str();
}

namespace exposed {

class dispatch_queue_s final : public pausable_name {
 public:
  dispatch_queue_s(queue_state& named, const queue_options& chosen, bool fixed_target) noexcept
      : pausable_name(named.is_root()),
        state(named),
        options(chosen),
        fixed_target_(fixed_target),
        inactive_(chosen.inactive) {}

  /// Adds no reference.
  static dispatch_queue_s* of(queue_state& queue) {
    if (!queue.is_root()) return &name(queue, {}, false);
    static constexpr unsigned classes[] = {qos_initiated, qos_default, qos_utility, qos_background,
                                           qos_interactive};
    static constinit std::atomic<dispatch_queue_s*> roots[priority_count + 1]{};
    const unsigned index = root_index(queue);
    return remembered(roots[index], [&] { return &name(queue, {.qos = classes[index]}, false); });
  }

  static dispatch_queue_s* create(const char* label, const queue_options& options,
                                  dispatch_queue_s* target, bool fixed_target) {
    const auto below = handle_access::wrap<dispatch::queue>(
        effective_target(options, target != nullptr ? target->state : root_queue()));
    if (label == nullptr) label = "";
    const auto queue = options.concurrent ? dispatch::queue::concurrent(label, below)
                                          : dispatch::queue::serial(label, below);
    dispatch_queue_s& made =
        name(handle_access::state(queue), options, fixed_target || options.inactive);
    if (options.inactive) or_abort([&] { queue.suspend(); });
    made.add_reference();
    return &made;
  }

  // The state cannot be asked for its target once it is dying, so the name keeps that too.
  void set_finalizer(function finalizer) override {
    if (state.is_root()) return;
    pausable_name::set_target(*queue_pin(adopt, state.pinned_target()));
    pausable_name::set_finalizer(finalizer);
  }

  void set_target(queue_state& target) override {
    if (state.is_root()) return;
    if (fixed_target_ && !inactive()) {
      fatal({"cannot change the target of ", description(),
             " once it is active: it was created inactive, or with a target"});
    }
    const queue_pin alive{state};  // Work that the change lets run may release the queue.
    queue_state& chosen = effective_target(options, target);
    state.set_target(chosen);
    pausable_name::set_target(chosen);
  }

  void activate() override {
    if (inactive_.exchange(false, std::memory_order_relaxed)) state.resume();
  }

  void suspend() override {
    if (state.is_root()) return;
    state.suspend();
    count_suspension();
    // Pending work may suspend a queue that has been released, and resume it from elsewhere.
    if (referenced() || shared()) return;
    state.add_handle();
    kept_while_suspended_.add();
  }

  void resume() override {
    if (state.is_root()) return;
    if (!take_suspension() && inactive()) {
      fatal({"unbalanced resume of ", description(), ", which needs dispatch_activate"});
    }
    const bool kept = kept_while_suspended_.take();
    queue_state& queue = state;  // Otherwise resuming may free the name.
    queue.resume();
    if (kept) queue.drop_handle();
  }

  [[nodiscard]] std::string description() const override {
    return std::string("queue \"") + c_label(state) + '"';
  }

  queue_state& state;
  const queue_options options;

 private:
  static dispatch_queue_s& name(queue_state& queue, const queue_options& options, bool fixed) {
    return attached<dispatch_queue_s>(attachments_of(queue), key_number(c_key::name), queue,
                                      options, fixed);
  }

  /// A queue's own class decides which of the global queues serves it.
  static queue_state& effective_target(const queue_options& options, queue_state& target) {
    const bool decides = options.qos != qos_unspecified && target.role() == queue_role::global;
    return decides ? root_queue(*priority_for(options.qos)) : target;
  }

  [[nodiscard]] bool inactive() const noexcept { return inactive_.load(std::memory_order_relaxed); }

  void hold() noexcept override { state.add_handle(); }
  void let_go() noexcept override {
    check_may_let_go(inactive());
    state.drop_handle();
  }

  const bool fixed_target_;
  std::atomic<bool> inactive_;  // It is one suspension of the state.
  tally kept_while_suspended_;  // Each is a handle of the state.
};

}  // namespace exposed

inline queue_state& state_or_default(dispatch_queue_s* queue) {
  return queue != nullptr ? queue->state : root_queue();
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
