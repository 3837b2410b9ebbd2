// A line of tasks that wait for a worker. Adding to it takes no lock; those who take from it share
// one. They take one task at a time and oldest first, so stealing keeps the order of submission.
#pragma once

#include <blockarc/detail/state.hpp>
#include <blockarc/dispatch/pool/inbox.hpp>

#include <cstddef>
#include <cstdint>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Each priority has two lanes: one for tasks, and one for the turns of queues.
inline constexpr unsigned lane_count = 2 * priority_count;

using lane_set = unsigned;  // A bit for each lane.

inline constexpr lane_set turn_lanes = 0b1010'1010;

constexpr lane_set both_lanes(unsigned priority) noexcept { return 3U << 2 * priority; }

constexpr unsigned lane_for(unsigned priority, bool turns) noexcept {
  return 2 * priority + (turns ? 1 : 0);
}
constexpr bool is_for_turns(unsigned lane) noexcept { return lane % 2 != 0; }
constexpr unsigned priority_of(unsigned lane) noexcept { return lane / 2; }

class task_lane {
 public:
  static constexpr std::size_t long_lane = 1024;

  void push(task* item) noexcept { inbox_.push(item); }

  // The flag is read again, since collect() may have emptied the inbox in between.
  [[nodiscard]] bool has_tasks() const noexcept {
    return has_ready() || inbox_.has_tasks() || has_ready();
  }

  /// The oldest task; null if there is none.
  task* pop() noexcept {
    const spin_guard guard{lock_};
    if (ready_.empty()) collect();
    return ready_.empty() ? nullptr : removed(ready_.pop());
  }

  /// pop() for the worker whose lane this is. Work that fans out as a tree would all be in memory
  /// at once, if it were done level by level. So if the oldest task of a long lane makes it longer,
  /// the newest go first until it is back at that length. If that takes too long, the work is no
  /// small tree and might bury the rest, so all that is waiting then goes in order.
  task* pop_own() noexcept {
    const spin_guard guard{lock_};
    collect();
    if (ready_.empty()) return nullptr;
    if (due_in_order_ == 0 && settled_length_ > long_lane && length_ > settled_length_) {
      if (task* newest = ready_.back(); ++descent_ <= long_lane) {
        ready_.remove(newest);
        return removed(newest);
      }
      due_in_order_ = length_;
    }
    due_in_order_ -= due_in_order_ != 0 ? 1 : 0;
    settled_length_ = length_;
    descent_ = 0;
    return removed(ready_.pop());
  }

  [[nodiscard]] bool is_short() noexcept {
    const spin_guard guard{lock_};
    collect();
    return length_ <= task_list::few;
  }

  void note_tended() noexcept {
    if (!tended_.load(std::memory_order_relaxed)) tended_.store(true, std::memory_order_relaxed);
  }

  /// A lone task is left to a worker that has taken one since the last look. It is probably about
  /// to take this one too, with its data still in the cache.
  bool is_worth_stealing() noexcept {
    if (!tended_.load(std::memory_order_relaxed) || has_ready() || inbox_.has_several())
      return true;
    tended_.store(false, std::memory_order_relaxed);
    return false;
  }

  /// The oldest task for which `match` holds, which is removed if `take`. `match` runs under the
  /// lock.
  template <class Match>
  task* find(Match match, bool take) noexcept {
    const spin_guard guard{lock_};
    collect();
    task* found = take ? ready_.extract_first(match) : ready_.find(match);
    return take && found != nullptr ? removed(found) : found;
  }

  /// See task_list::extract_recent().
  template <class Match>
  task* take_recent(Match match, std::size_t reach) noexcept {
    const spin_guard guard{lock_};
    collect();
    task* found = ready_.extract_recent(match, reach);
    return found != nullptr ? removed(found) : nullptr;
  }

 private:
  [[nodiscard]] bool has_ready() const noexcept {
    return has_ready_.load(std::memory_order_relaxed);
  }

  void collect() noexcept {
    if (!inbox_.has_tasks()) return;
    has_ready_.store(true, std::memory_order_relaxed);  // Published by take().
    ready_.append(inbox_.take([this](const task& /*each*/) { ++length_; }));
  }

  task* removed(task* item) noexcept {
    if (--length_ != 0) return item;
    has_ready_.store(false, std::memory_order_relaxed);
    settled_length_ = due_in_order_ = 0;
    return item;
  }

  alignas(cache_line) task_inbox inbox_;
  atomic<bool> tended_{false};

  alignas(cache_line) spin_lock lock_;  // Guards the rest.
  atomic<bool> has_ready_{false};
  task_list ready_;
  std::size_t length_ = 0;
  std::size_t settled_length_ = 0;  // When pop_own() last took the oldest.
  std::size_t descent_ = 0;         // How many newer ones it has taken since.
  std::size_t due_in_order_ = 0;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
