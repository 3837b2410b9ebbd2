// The worker pool. backlog.hpp has its tasks, and crew.hpp its workers.
//
// Whoever adds a task, or changes what a worker is doing, then staffs the pool. That keeps one of
// these true while any task waits:
//
//   - a worker is SEARCHING, and will staff the pool in turn when it stops;
//   - there is room for the task, and a worker is being woken or started;
//   - the monitor is awake, and looks every millisecond at why there is no room.
//
// Submitting takes no lock, and a worker takes only that of the lane that it serves.
#pragma once

#include <blockarc/dispatch/pool/crew.hpp>
#include <blockarc/dispatch/pool/idle_poller.hpp>
#include <blockarc/dispatch/pool/sleeper_list.hpp>

#include <bit>
#include <cstddef>
#include <cstdint>
#include <memory>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct pool_limits {
  unsigned width;
  unsigned max_threads;
};

class pool {
 public:
  /// What the pool knows of queues.
  struct queue_model {
    const frame* root_frames[priority_count];
    bool (*is_starving)(task& turn) noexcept;  // Whether it deserves an EXTRA worker.
  };

  pool(pool_limits limits, unsigned processors, const queue_model& queues) noexcept
      : width_(limits.width),
        max_threads_(limits.max_threads),
        processors_(processors),
        queues_(queues) {}

  [[nodiscard]] unsigned width() const noexcept { return width_.load(std::memory_order_relaxed); }

  /// False once a worker has been started.
  bool set_limits(pool_limits limits) noexcept {
    if (threads() != 0 || monitor_.load(std::memory_order_relaxed) != monitor_state::unneeded) {
      return false;
    }
    width_.store(limits.width, std::memory_order_relaxed);
    max_threads_.store(limits.max_threads, std::memory_order_relaxed);
    return true;
  }

  /// In a forked child: forgets the parent's threads and tasks.
  void after_fork() noexcept {
    std::construct_at(this, pool_limits{width(), max_threads_.load(std::memory_order_relaxed)},
                      unsigned{processors_}, queue_model{queues_});
  }

  /// To be called before accepting work, which then cannot be refused. Throws if there is no
  /// worker and none can be started.
  void ensure_worker() {
    if (started_.load(std::memory_order_relaxed) <= 0) [[unlikely]] {
      start_first_worker();
    }
  }

  void post(task* item, unsigned priority) noexcept {
    const bool is_turn = item->kind == task_kind::turn;
    backlog_.push(is_turn && goes_behind(*item) ? nullptr : own_queue(is_turn),
                  lane_for(priority, is_turn), item);
    staff_for(priority);
  }

  /// Returns the lanes in which tasks are waiting.
  BLOCKARC_NOINLINE lane_set staff() noexcept {
    const lane_set waiting = backlog_.occupied_lanes();
    if (waiting != 0) staff_for(most_urgent(waiting));
    for (lane_set rest = waiting; rest != 0 && crew_.searching() == 0; rest &= rest - 1) {
      if (work_for_reserve(static_cast<unsigned>(std::countr_zero(rest)))) recruit_searcher();
    }
    return waiting;
  }

  /// Goes up about every millisecond while tasks are left waiting.
  [[nodiscard]] std::uint32_t beat() const noexcept {
    return beat_.load(std::memory_order_relaxed);
  }

  /// Around a sleep in one of the library's waits.
  void begin_wait(worker& me, std::uintptr_t awaited = awaits_event) noexcept {
    me.note_sleep(awaited);
    me.taken.is_unawaited = true;
    crew_.move(me, duty_of(activity::waiting, priority_of(me.current())));
    backlog_.strand(me.own, absence::asleep);
    staff();
  }

  void end_wait(worker& me) noexcept { crew_.move(me, me.awake(priority_of(me.current()))); }

  /// Before a worker sleeps until `turn` has run: has the reserve serve that, whoever posted it.
  void await_turn(const task* turn, unsigned priority) noexcept {
    run_queue* own = own_queue(true);
    if (own == nullptr || !crew_.is_at_ceiling(priority)) return;
    backlog_.share_turns(*own);
    backlog_.claim_turn(*own, lane_for(priority, true), turn);
    staff();
  }

  /// Tasks are waiting, and no further thread can be had for them.
  [[nodiscard]] bool exhausted() noexcept {
    return !can_recruit() && staff() != 0 && crew_.searching() == 0;
  }

  /// Changes whenever a worker comes back from a task.
  [[nodiscard]] std::uint32_t progress() const noexcept {
    std::uint32_t total = 0;
    for (const worker& each : crew_.workers) {
      for (const auto& count : each.finished) total += count.load(std::memory_order_relaxed);
    }
    return total;
  }

  [[nodiscard]] unsigned computing_workers() const noexcept {
    unsigned total = 0;
    for (const worker& each : crew_.workers) {
      const activity what = activity_of(each.current());
      total += what == activity::running || what == activity::extra ? 1 : 0;
    }
    return total;
  }

  /// The same, and one more if any task is waiting.
  [[nodiscard]] unsigned load() noexcept { return (staff() != 0 ? 1 : 0) + computing_workers(); }

  /// For a wait that runs what it is waiting for. See backlog::take_task() and find_turn().
  template <class Match>
  posted_task take_task(Match match, priority_set among, std::size_t reach) noexcept {
    const posted_task found = backlog_.take_task(own_queue(false), match, among, reach);
    if (worker* me = found.item != nullptr ? this_thread().as_worker : nullptr) {
      worker::add_one(me->joined);
    }
    return found;
  }

  template <class Match>
  void find_turn(Match match) noexcept {
    backlog_.find_turn(match, false);
  }

  /// While it lives, the monitor nudges `wakeup` when the pool is exhausted and at a standstill.
  class exhaustion_watch {
   public:
    exhaustion_watch(pool& watched, parker& wakeup) noexcept : pool_(watched), entry_{wakeup} {
      const spin_guard guard{pool_.watchers_lock_};
      pool_.watchers_.add(entry_);
    }
    exhaustion_watch(const exhaustion_watch&) = delete;
    exhaustion_watch& operator=(const exhaustion_watch&) = delete;
    ~exhaustion_watch() {
      const spin_guard guard{pool_.watchers_lock_};
      pool_.watchers_.remove(entry_);
    }

   private:
    friend class pool;
    struct entry {
      parker& wakeup;
      entry* next = nullptr;
      entry* previous = nullptr;
    };

    pool& pool_;
    entry entry_;
  };

  /// The monitor could not be started, so nobody is nudged.
  [[nodiscard]] bool lacks_monitor() const noexcept {
    return monitor_.load(std::memory_order_relaxed) == monitor_state::failed;
  }

  /// `poller` is never destroyed. The release pairs with willing_poller().
  void set_poller(idle_poller* poller) noexcept {
    poller_.store(poller, std::memory_order_release);
  }

 private:
  friend class monitor;
  enum class monitor_state : unsigned char { unneeded, failed, starting, asleep, awake };

  /// An EXTRA worker serves no tasks, and so submits those as any other thread does.
  static run_queue* own_queue(bool for_turn) noexcept {
    worker* me = this_thread().as_worker;
    return me != nullptr && (for_turn || !me->is_extra.load(std::memory_order_relaxed)) ? &me->own
                                                                                        : nullptr;
  }

  /// Whether a turn that is posting itself again goes to the shared run queue. In the worker's own,
  /// the reserve would take it for something that a sleeper is waiting for.
  [[nodiscard]] bool goes_behind(const task& turn) const noexcept {
    const worker* me = this_thread().as_worker;
    if (me == nullptr || me->taken.item != &turn) return false;
    return turn.wide ? crew_.count_all().asleep != 0 : me->taken.is_unawaited;
  }

  static unsigned most_urgent(lane_set waiting) noexcept {
    return priority_of(static_cast<unsigned>(std::countr_zero(waiting)));
  }

  [[nodiscard]] unsigned threads() const noexcept {
    return threads_.load(std::memory_order_relaxed);
  }

  [[nodiscard]] bool has_monitor() const noexcept {
    return monitor_.load(std::memory_order_relaxed) >= monitor_state::asleep;
  }

  [[nodiscard]] bool has_idle_worker() const noexcept {
    for (const worker& each : crew_.workers) {
      if (each.state.load(std::memory_order_seq_cst) == duty_of(activity::idle)) return true;
    }
    return false;
  }

  [[nodiscard]] bool can_recruit() const noexcept {
    return (threads() < max_threads_.load(std::memory_order_relaxed) &&
            !start_failed_.load(std::memory_order_relaxed)) ||
           has_idle_worker();
  }

  /// `own` is the run queue of a worker that is RUNNING at that priority, and asks for itself.
  task_lane* work_for_reserve(unsigned lane, const run_queue* own = nullptr) noexcept {
    const bool has_room = crew_.has_reserve(priority_of(lane), width(), own != nullptr ? 1 : 0);
    return has_room ? backlog_.left_by_sleeper(lane, own) : nullptr;
  }

  void staff_for(unsigned priority) noexcept {
    if (crew_.searching() != 0) return;
    if (crew_.has_room(priority, width()) && recruit_searcher()) return;
    // Pairs with the monitor, which announces its sleep and then staffs the pool.
    if (monitor_.load(std::memory_order_seq_cst) != monitor_state::awake) rouse_monitor();
  }

  // recruiting.hpp
  void start_first_worker();
  bool recruit_searcher() noexcept;
  bool wake_worker(activity as) noexcept;
  bool may_start_worker() noexcept;
  int start_worker(activity as) noexcept;
  worker* vacant_record(activity as) noexcept;

  // worker.hpp
  static void work(worker& me) noexcept;
  posted_task take(worker& me) noexcept;
  posted_task take_as_extra(worker& me) noexcept;
  posted_task look_further(worker& me) noexcept;
  posted_task search(worker& me) noexcept;
  bool rest(worker& me) noexcept;
  idle_poller* willing_poller() noexcept;
  void note_served(unsigned lane) noexcept;

  // monitor.hpp
  void rouse_monitor() noexcept;
  void nudge_watchers() noexcept;

  backlog backlog_;
  crew crew_;

  // Read on the way of every task, and seldom written.
  alignas(cache_line) atomic<int> started_{0};  // Threads that are known to exist.
  atomic<unsigned> width_;
  atomic<unsigned> max_threads_;
  atomic<monitor_state> monitor_{monitor_state::unneeded};
  atomic<std::uint32_t> beat_{0};
  atomic<lane_set> served_{0};  // Since the monitor last looked.
  const unsigned processors_;
  const queue_model queues_;

  alignas(cache_line) atomic<unsigned> threads_{0};  // Including those being started.
  atomic<bool> start_failed_{false};                 // Until the monitor next looks.
  atomic<idle_poller*> poller_{nullptr};
  atomic<worker*> polling_{nullptr};
  parker monitor_wakeup_;
  spin_lock watchers_lock_;  // Guards the list.
  basic_sleeper_list<exhaustion_watch::entry> watchers_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
