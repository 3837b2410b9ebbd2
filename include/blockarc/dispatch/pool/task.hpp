// The unit of work, and lists of them. Tasks link themselves, so queueing one never allocates.
#pragma once

#include <blockarc/detail/config.hpp>

#include <cstddef>
#include <cstdint>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {

class object;

namespace detail {

inline constexpr unsigned priority_count = 4;  // 0 is the highest.

using priority_set = unsigned;  // A bit for each.
inline constexpr priority_set any_priority = (1U << priority_count) - 1;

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
  task* previous = nullptr;  // Meaningless at the front of a list.
  function run;
  std::uint16_t slab_offset = 0;
  task_kind kind;
  bool barrier = false;
  bool is_member = false;  // It is a member_task.
  bool spare = false;      // Of a turn: not the one that is built into its queue.
  bool wide = false;  // Of a turn: its queue posts it again before each task, for another worker.
};

/// A task that a wait can recognise as its own.
struct member_task : task {
  explicit member_task(function body) noexcept : task(body) { is_member = true; }

  static bool belongs_to(const task& item, const object* owner) noexcept {
    return item.is_member && static_cast<const member_task&>(item).group == owner;
  }

  object* group = nullptr;  // A group, an apply, a family of coroutines, or none.
};

/// Tasks of one group that a worker has finished and not yet reported. It holds them back only
/// while it goes straight on to another, so that the group is not empty in any case.
struct unreported_tasks {
  object* group = nullptr;
  std::uint32_t count = 0;
  void (*report)(object* group, std::uint32_t count) noexcept = nullptr;
};

/// A task of a global queue.
struct posted_task {
  task* item = nullptr;
  unsigned priority = 0;
};

/// First in, first out.
class task_list {
 public:
  static constexpr std::size_t few = 16;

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
  [[nodiscard]] task* back() const noexcept { return empty() ? nullptr : last_; }
  [[nodiscard]] task* before(const task* item) const noexcept {
    return item == first_ ? nullptr : item->previous;
  }

  /// Takes linear time.
  [[nodiscard]] std::size_t count() const noexcept {
    std::size_t total = 0;
    for (const task* each = first_; each != nullptr; each = each->next) ++total;
    return total;
  }

  void push(task* item) noexcept {
    item->next = nullptr;
    item->previous = last_;
    (empty() ? first_ : last_->next) = item;
    last_ = item;
  }

  void push_front(task* item) noexcept {
    (empty() ? last_ : first_->previous) = item;
    item->next = std::exchange(first_, item);
  }

  task* pop() noexcept { return std::exchange(first_, first_->next); }

  void remove(task* item) noexcept {
    task* earlier = before(item);
    (earlier != nullptr ? earlier->next : first_) = item->next;
    (item->next != nullptr ? item->next->previous : last_) = earlier;
  }

  void prepend(task_list&& earlier) noexcept {
    if (earlier.empty()) return;
    (empty() ? last_ : first_->previous) = earlier.last_;
    earlier.last_->next = first_;
    first_ = std::exchange(earlier.first_, nullptr);
  }

  void append(task_list&& later) noexcept {
    later.prepend(std::move(*this));
    *this = std::move(later);
  }

  /// Removes the tasks that match, from `from` up to the first at which `stop` holds.
  template <class Match, class Stop>
  task_list extract(task* from, Match match, Stop stop) noexcept {
    task_list found;
    while (from != nullptr && !stop(*from)) {
      task* each = std::exchange(from, from->next);
      if (!match(*each)) continue;
      remove(each);
      found.push(each);
    }
    return found;
  }

  template <class Match>
  task_list extract(task* from, Match match) noexcept {
    return extract(from, match, [](const task& /*each*/) { return false; });
  }

  /// The first task that matches, if any.
  template <class Match>
  task* find(Match match) const noexcept {
    task* each = first_;
    while (each != nullptr && !match(*each)) each = each->next;
    return each;
  }

  /// The same, and removes it.
  template <class Match>
  task* extract_first(Match match) noexcept {
    task* found = find(match);
    if (found != nullptr) remove(found);
    return found;
  }

  /// Removes a task that matches, if one is at the front or among the newest `reach`. Taking those
  /// that were added together, one call after another, costs linear time in all and keeps their
  /// order, however many older tasks there are.
  template <class Match>
  task* extract_recent(Match match, std::size_t reach) noexcept {
    if (!empty() && match(*first_)) return pop();
    task* oldest = nullptr;
    std::size_t matches = 0;
    task* each = back();
    for (std::size_t steps = 0; each != nullptr && steps < reach; ++steps, each = before(each)) {
      if (!match(*each)) continue;
      oldest = each;
      ++matches;
      reach = 3 * steps + few;
    }
    // A few stay behind, so that thieves go on getting the oldest tasks, which fork the most.
    if (matches > few) prepend(extract(oldest, match));
    if (oldest != nullptr) remove(oldest);
    return oldest;
  }

 private:
  task* first_ = nullptr;
  task* last_ = nullptr;  // Meaningless while the list is empty.
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
