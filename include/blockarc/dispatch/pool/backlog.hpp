// All the tasks that wait for a worker. Each worker submits to a run queue of its own, and every
// other thread to a shared one.
//
// One word has a bit for each lane in which some run queue may have a task. A submitter adds its
// task and then makes sure of the bit; whoever finds the lane empty clears the bit and then looks
// again. Both are sequentially consistent, so one of the two sees what the other did.
#pragma once

#include <blockarc/dispatch/pool/lane.hpp>
#include <blockarc/dispatch/pool/roster.hpp>

#include <cstddef>
#include <cstdint>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct run_queue {
  task_lane lanes[lane_count];
  run_queue* older = nullptr;
  unsigned char picks[lane_count] = {};  // By its owner.
};

class backlog {
 public:
  backlog() noexcept { queues_.add(shared_); }

  void add(run_queue& of_worker) noexcept { queues_.add(of_worker); }

  /// `own` is the caller's run queue, if it has one.
  void push(run_queue* own, unsigned lane, task* item) noexcept {
    (own != nullptr ? *own : shared_).lanes[lane].push(item);
    if ((likely_lanes() & 1U << lane) == 0) likely_.fetch_or(1U << lane, std::memory_order_seq_cst);
  }

  /// Some of them may have been emptied.
  [[nodiscard]] lane_set likely_lanes() const noexcept {
    return likely_.load(std::memory_order_seq_cst);
  }

  /// The lanes that have tasks. A bit may be missing for a moment meanwhile, and a worker may go
  /// idle for that; so the caller has to see to it that the pool is staffed.
  lane_set occupied_lanes() noexcept {
    lane_set found = likely_lanes();
    for (unsigned lane = 0; found >> lane != 0; ++lane) {
      const lane_set bit = 1U << lane;
      if ((found & bit) == 0 || has_tasks(lane)) continue;
      likely_.fetch_and(~bit, std::memory_order_seq_cst);
      if (has_tasks(lane)) {
        likely_.fetch_or(bit, std::memory_order_seq_cst);
      } else {
        found &= ~bit;
      }
    }
    return found;
  }

  /// Where the owner of `own` should take from; null if there is nothing for it. It goes round its
  /// own queue, the stranded one and the shared one, and steals only when those are empty.
  task_lane* source_for(run_queue& own, unsigned lane) noexcept {
    run_queue* const sources[] = {&own, stranded_.load(std::memory_order_acquire), &shared_};
    for (unsigned tried = 0, index = own.picks[lane]; tried < 3; ++tried) {
      run_queue* each = sources[index];
      index = index == 2 ? 0 : index + 1;
      if (each == nullptr || !each->lanes[lane].has_tasks()) continue;
      own.picks[lane] = static_cast<unsigned char>(index);
      return &each->lanes[lane];
    }
    return victim_for(own, lane);
  }

  /// Names a run queue whose owner is held up, so that busy workers serve it too. The release pairs
  /// with source_for().
  void set_stranded(run_queue* queue) noexcept {
    stranded_.store(queue, std::memory_order_release);
  }
  [[nodiscard]] bool is_stranded(const run_queue& queue) const noexcept {
    return stranded_.load(std::memory_order_relaxed) == &queue;
  }

  static bool has_tasks(const run_queue& queue) noexcept {
    bool found = false;
    for (const task_lane& each : queue.lanes) found = found || each.has_tasks();
    return found;
  }

  /// The first turn that matches, by priority. It is removed if `take`.
  template <class Match>
  posted_task find_turn(Match match, bool take) noexcept {
    return first_in(true, [&](unsigned lane) {
      task* found = nullptr;
      for (run_queue& each : queues_) {
        if (!found && each.lanes[lane].has_tasks()) found = each.lanes[lane].find(match, take);
      }
      return found;
    });
  }

  /// Takes a task that matches. All of the caller's submissions are looked at, and the latest
  /// `reach` of anyone else's.
  template <class Match>
  posted_task take_task(run_queue* own, Match match, std::size_t reach) noexcept {
    if (own == nullptr) own = &shared_;
    return first_in(false, [&](unsigned lane) {
      const auto take = [&](run_queue& from, std::size_t limit) {
        return from.lanes[lane].has_tasks() ? from.lanes[lane].take_recent(match, limit) : nullptr;
      };
      task* found = take(*own, SIZE_MAX);
      for (run_queue& each : queues_) {
        if (found != nullptr) break;
        if (&each != own) found = take(each, reach);
      }
      return found;
    });
  }

 private:
  [[nodiscard]] bool has_tasks(unsigned lane) const noexcept {
    if (shared_.lanes[lane].has_tasks()) return true;
    for (const run_queue& each : queues_) {
      if (each.lanes[lane].has_tasks()) return true;
    }
    return false;
  }

  // Each thief starts after itself, so that they spread over the victims.
  BLOCKARC_NOINLINE task_lane* victim_for(run_queue& own, unsigned lane) noexcept {
    for (run_queue* each = own.older; each != &own;) {
      task_lane& victim = each->lanes[lane];
      if (victim.has_tasks() && victim.is_worth_stealing()) return &victim;
      each = each->older != nullptr ? each->older : &*queues_.begin();
    }
    return nullptr;
  }

  template <class Find>
  posted_task first_in(bool turns, Find find) noexcept {
    for (unsigned priority = 0; priority < priority_count; ++priority) {
      const unsigned lane = lane_for(priority, turns);
      if ((likely_lanes() & 1U << lane) == 0) continue;
      if (task* found = find(lane)) return {found, priority};
    }
    return {};
  }

  run_queue shared_;
  roster<run_queue> queues_;
  atomic<run_queue*> stranded_{nullptr};
  alignas(cache_line) atomic<lane_set> likely_{0};
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
