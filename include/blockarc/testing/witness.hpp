// The part of a simulation that takes notes for explore() and hunt(). It changes nothing, and
// under a scheduler that neither of them is running it keeps nothing.
#pragma once

#include <blockarc/dispatch/core/queue_lifetime.hpp>
#include <blockarc/testing/open_groups.hpp>
#include <blockarc/testing/trial.hpp>

#include <cstdint>
#include <map>
#include <string>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class witness : public simulator {
 public:
  [[nodiscard]] trial* running_trial() const noexcept { return trial_; }
  [[nodiscard]] bool hunting() const noexcept { return trial_ != nullptr && trial_->hunting; }

 protected:
  /// A task that has begun on the running stack. A sync or drain_main() may run others inside it.
  struct begun_task {
    const frame* inside;
    std::uint64_t number;
    site submitted;
  };

  explicit witness(nanos start) noexcept : start_(start) {}
  ~witness() = default;

  /// Adds a line about the running task.
  void tell(const char* action, const char* subject = "") noexcept {
    keeping([&] { add({0, innermost().number, action, subject, {}}); });
  }

  void tell_of_delay() noexcept {
    keeping([&] {
      add({0, journal::nobody, "the clock has moved on while a task was held up", {}, {}});
    });
  }

  trial* const trial_ = this_thread().running_trial;
  open_groups groups_;
  std::vector<begun_task> begun_;  // Of the running stack, outermost first.

 private:
  struct submission {
    std::uint64_t number = 0;
    site at;
  };

  // A test may be making allocations fail. The note is then lost, and nothing else.
  template <class Note>
  void keeping(Note note) noexcept {
    if (trial_ != nullptr && !dropping()) attempt(note, [] {});
  }

  void add(journal::event happened) {
    happened.elapsed = now() - start_;
    trial_->trace.add(std::move(happened));
  }

  static std::string name(const queue_state& queue) {
    return queue.label().empty() ? "an unnamed queue" : '"' + queue.label() + '"';
  }

  // Nothing says when a task ends, but its frame is then gone.
  begun_task innermost() noexcept {
    for (; !begun_.empty(); begun_.pop_back()) {
      for (const frame* each = this_thread().innermost_frame; each != nullptr; each = each->outer) {
        if (each == begun_.back().inside) return begun_.back();
      }
    }
    return {nullptr, journal::the_test, {}};
  }

  // One that came from another thread, or before the scheduler, is numbered now.
  const submission& submission_of(const task* item) {
    submission& known = submissions_[item];
    if (known.number == 0) known.number = ++tasks_numbered_;
    return known;
  }

  void note_submission(const task* item, site at) noexcept final {
    keeping([&] { submissions_[item] = {++tasks_numbered_, at}; });
  }

  void note_start(const task* item) noexcept final {
    keeping([&] {
      groups_.start(item);
      const frame* inside = this_thread().innermost_frame;
      if (inside == nullptr) return;
      if (innermost().inside == inside) begun_.pop_back();
      const auto [number, at] = submission_of(item);
      begun_.push_back({inside, number, at});
      add({0, number, "starts on ", name(*inside->queue), at});
    });
  }

  void note_sync(const queue_state& queue) noexcept final {
    keeping([&] { add({0, innermost().number, "syncs onto ", name(queue), {}}); });
  }

  void note_entry(const object& group, site at) noexcept final {
    keeping(
        [&] { groups_.enter(static_cast<const group_state&>(group), at, innermost().submitted); });
  }

  void note_notification(const object& group, const task* item) noexcept final {
    keeping([&] {
      groups_.await(static_cast<const group_state&>(group), item, submission_of(item).at);
    });
  }

  const nanos start_;
  std::map<const task*, submission> submissions_;  // The latest for each address.
  std::uint64_t tasks_numbered_ = 0;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
