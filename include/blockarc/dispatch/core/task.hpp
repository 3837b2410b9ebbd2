// The unit of work, and lists of them. Tasks link themselves, so queueing one never allocates.
#pragma once

#include <blockarc/detail/config.hpp>

#include <cstddef>
#include <cstdint>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

enum class task_kind : unsigned char {
  work,
  turn,    // Runs the tasks of a queue, on that queue's target.
  waiter,  // Not run: it stands for a sync, whose thread is let in when it reaches the front.
  errand,  // A sync that the main thread runs for another thread.
};

struct task {
  /// Runs the task and disposes of it.
  using function = void (*)(task*) noexcept;

  explicit task(function body, task_kind what = task_kind::work) noexcept : run(body), kind(what) {}
  task(const task&) = delete;
  task& operator=(const task&) = delete;

  task* next = nullptr;
  function run;
  std::uint16_t slab_offset = 0;
  task_kind kind;
  bool barrier = false;
  bool spare = false;  // Of a turn: not the one that is built into its queue.
};

/// First in, first out.
class task_list {
 public:
  task_list() noexcept = default;
  task_list(task_list&& other) noexcept
      : first_(std::exchange(other.first_, nullptr)), last_(other.last_) {}
  task_list& operator=(task_list&& other) noexcept {
    first_ = std::exchange(other.first_, nullptr);
    last_ = other.last_;
    return *this;
  }

  [[nodiscard]] bool empty() const noexcept { return first_ == nullptr; }
  [[nodiscard]] task* front() const noexcept { return first_; }

  /// Takes linear time.
  [[nodiscard]] std::size_t count() const noexcept {
    std::size_t total = 0;
    for (const task* each = first_; each != nullptr; each = each->next) ++total;
    return total;
  }

  void push(task* item) noexcept {
    item->next = nullptr;
    (empty() ? first_ : last_->next) = item;
    last_ = item;
  }

  task* pop() noexcept { return std::exchange(first_, first_->next); }

  void prepend(task_list&& earlier) noexcept {
    if (earlier.empty()) return;
    if (empty()) last_ = earlier.last_;
    earlier.last_->next = first_;
    first_ = std::exchange(earlier.first_, nullptr);
  }

  /// Moves the tasks that match to `out`, looking no further than the first at which `stop` holds.
  template <class Match, class Stop>
  void extract(task_list& out, Match match, Stop stop) noexcept {
    task* previous = nullptr;
    for (task* each = first_; each != nullptr && !stop(*each);) {
      task* after = each->next;
      if (match(*each)) {
        (previous != nullptr ? previous->next : first_) = after;
        if (after == nullptr) last_ = previous;
        out.push(each);
      } else {
        previous = each;
      }
      each = after;
    }
  }

  /// Removes and returns the first task that matches, if any.
  template <class Match>
  task* extract_first(Match match) noexcept {
    task_list found;
    extract(found, match, [&](const task& /*each*/) { return !found.empty(); });
    return found.front();
  }

 private:
  task* first_ = nullptr;
  task* last_ = nullptr;  // Meaningless while the list is empty.
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
