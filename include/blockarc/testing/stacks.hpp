// The stacks of a simulation: the test's own, and one for each task that has begun and not ended.
#pragma once

#include <blockarc/testing/fiber.hpp>
#include <blockarc/testing/task_state.hpp>

#include <memory>
#include <optional>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class stacks {
 public:
  struct stack {
    stack() noexcept = default;
    explicit stack(void (*entry)()) noexcept : context(entry) {}

    fiber context;
    task_state saved;  // Blank while the stack is running.
  };

  /// `serve` is where each new stack begins. It calls rest() whenever it has nothing to do.
  explicit stacks(void (*serve)()) noexcept : serve_(serve) {}
  stacks(const stacks&) = delete;
  stacks& operator=(const stacks&) = delete;

  /// Lets every stack end. All but the test's own are spare.
  ~stacks() {
    closing_ = true;
    while (!spare_.empty()) switch_to_spare();
  }

  [[nodiscard]] stack& current() const noexcept { return *current_; }

  void switch_to(stack& next, bool last = false) noexcept {
    stack& me = *std::exchange(current_, &next);
    me.saved.swap_with_thread();
    next.saved.swap_with_thread();
    me.context.switch_to(next.context, last);
  }

  void switch_to_spare() noexcept {
    if (spare_.empty()) {
      made_.push_back(std::make_unique<stack>(serve_));
      spare_.push_back(made_.back().get());
    }
    stack& next = *spare_.back();
    spare_.pop_back();
    switch_to(next);
  }

  /// Makes the running stack a spare one. Returns when it is needed again.
  void rest(stack& next) noexcept {
    spare_.push_back(current_);
    switch_to(next);
    if (closing_) switch_to(own_, true);
  }

 private:
  void (*serve_)();
  stack own_;
  stack* current_ = &own_;
  std::vector<std::unique_ptr<stack>> made_;
  std::vector<stack*> spare_;
  bool closing_ = false;
};

/// While it lives, this thread's schedulers hand their stacks on. Making them would take most of a
/// short seed's time, above all under ThreadSanitizer.
class stack_keeper {
 public:
  stack_keeper() noexcept = default;
  stack_keeper(const stack_keeper&) = delete;
  stack_keeper& operator=(const stack_keeper&) = delete;
  ~stack_keeper() { innermost() = outer_; }

  /// Those that are being kept, or else new ones in `own`.
  static stacks& stacks_or(std::optional<stacks>& own, void (*serve)()) noexcept {
    stack_keeper* const keeper = innermost();
    std::optional<stacks>& place = keeper != nullptr ? keeper->kept_ : own;
    return place ? *place : place.emplace(serve);
  }

 private:
  // A module that has a copy of its own only makes more stacks.
  static stack_keeper*& innermost() noexcept {
    static constinit thread_local stack_keeper* keeper = nullptr;
    return keeper;
  }

  stack_keeper* const outer_ = std::exchange(innermost(), this);
  std::optional<stacks> kept_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
