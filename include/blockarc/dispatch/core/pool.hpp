// The worker pool: it keeps about `width` threads running, and starts more only in place of
// blocked ones.
//
//   IDLE <----> RUNNING ----> WAITING    asleep in one of this library's waits
//    |   \         ^  \-----> BLOCKED    seen by the monitor to sleep anywhere else
//    v    \-----> DEDICATED              serves one starved serial queue, outside the width
//   RETIRED (after two idle seconds)
//
// Whenever a task is pending, staff() holds one of these true:
//   - a worker is searching: it is spinning, or has been woken, and will call staff() in turn;
//   - another worker is woken or started, if fewer than `width` are RUNNING and no line of
//     WAITING ones is still moving;
//   - the monitor (monitor.hpp) is awake, and looks again every millisecond.
//
// A worker that gives an idle serial queue its only task usually is about to finish its own. So
// that turn is posted lazily: no one is woken, and the monitor steps in if the guess was wrong.
//
// One lock guards everything. System calls are made after leaving it.
#pragma once

#include <blockarc/detail/parker.hpp>
#include <blockarc/detail/processors.hpp>
#include <blockarc/detail/threads.hpp>
#include <blockarc/dispatch/core/frame.hpp>
#include <blockarc/dispatch/core/run_queue.hpp>
#include <blockarc/dispatch/core/wait_progress.hpp>

#include <atomic>
#include <cstdint>
#include <mutex>
#include <utility>

namespace blockarc::inline BLOCKARC_ABI::detail {

class pool;

enum class activity : unsigned char { retired, idle, running, waiting, blocked, dedicated };

/// Records are reused and never freed, so the monitor may keep a pointer outside the lock.
struct worker {
  pool* owner = nullptr;
  worker* next_record = nullptr;
  worker* next_spare = nullptr;  // In the stack of idle workers, or that of retired ones.
  parker wakeup;
  system_thread thread{};
  activity state = activity::retired;
  bool searching = false;
  bool dedicated = false;  // Read only by its own thread: stays true through waits.
  run_queue::entry assigned;
  const wait_progress* in_line = nullptr;  // Set while WAITING in a line that may be moving.
  unsigned taken = 0;                      // Tasks, since the monitor last looked.
  unsigned ticks_on_task = 0;
};

struct pool_limits {
  unsigned width;
  unsigned max_threads;
};

class pool {
 public:
  /// How much the pending tasks want a worker that is busy with a queue.
  enum class demand : unsigned char { none, some, overdue };

  pool(pool_limits limits, unsigned processors, const frame* root_frames) noexcept
      : limits_(limits), processors_(processors), root_frames_(root_frames) {}

  [[nodiscard]] pool_limits limits() noexcept {
    const spin_guard guard{lock_};
    return limits_;
  }

  /// In a forked child, where the lock may be held for good.
  [[nodiscard]] pool_limits limits_in_child() const noexcept { return limits_; }

  /// False once a worker has been started.
  bool set_limits(pool_limits limits) noexcept {
    const spin_guard guard{lock_};
    if (used_) return false;
    limits_ = limits;
    return true;
  }

  /// To be called before accepting work, which then cannot be refused. Throws if there is no
  /// worker and none can be started.
  void ensure_worker() {
    if (started_.load(std::memory_order_relaxed) <= 0) [[unlikely]] {
      start_first_worker();
    }
  }

  void post(task* item, unsigned priority) noexcept {
    const bool may_be_lazy = item->kind == task_kind::turn && this_thread().as_worker != nullptr &&
                             item->serial_work.load(std::memory_order_relaxed);
    std::unique_lock lock{lock_};
    const bool first = pending_.empty();
    pending_.push({item, priority});
    if (first) demand_.store(demand::some, std::memory_order_relaxed);
    if (may_be_lazy && first && monitor_exists_) {
      if (eager_posts_ == 0) return carry_out(lock, watch());
      --eager_posts_;
    }
    carry_out(lock, staff());
  }

  [[nodiscard]] demand current_demand() const noexcept {
    return demand_.load(std::memory_order_relaxed);
  }

  /// Tasks are pending, and no further thread can be had for them.
  [[nodiscard]] bool exhausted() noexcept {
    const spin_guard guard{lock_};
    return !pending_.empty() && searching_ == 0 && idle_ == nullptr && !can_grow();
  }

  void begin_wait(worker& sleeper, const wait_progress& line) noexcept {
    std::unique_lock lock{lock_};
    set_state(sleeper, activity::waiting);
    if (!stuck(line)) {
      sleeper.in_line = &line;
      ++in_moving_lines_;
    }
    carry_out(lock, staff());
  }

  void end_wait(worker& sleeper) noexcept {
    const spin_guard guard{lock_};
    leave_line(sleeper);
    set_state(sleeper, sleeper.dedicated ? activity::dedicated : activity::running);
  }

 private:
  friend class monitor;
  enum class monitor_state : unsigned char { absent, asleep, awake };

  /// What is left to do outside the lock.
  struct orders {
    parker::wakeup wake;
    bool start_worker = false;
    bool start_monitor = false;
    run_queue::entry assigned;
  };

  unsigned& count(activity state) noexcept { return counts_[static_cast<unsigned>(state)]; }

  void set_state(worker& changed, activity state) noexcept {
    --count(changed.state);
    ++count(changed.state = state);
  }

  void leave_line(worker& sleeper) noexcept {
    if (std::exchange(sleeper.in_line, nullptr) != nullptr) --in_moving_lines_;
  }

  // With every worker asleep there is nobody left to get a new line moving, so why wait and see.
  bool stuck(const wait_progress& line) noexcept {
    const bool all_asleep = count(activity::waiting) + count(activity::idle) == threads_;
    return (all_asleep && line.fruitless()) || line.quiet();
  }

  [[nodiscard]] bool can_grow() const noexcept {
    return threads_ < limits_.max_threads && !start_failed_;
  }

  orders staff() noexcept {
    if (pending_.empty()) return {};
    if (searching_ != 0) {
      if (!called_.load(std::memory_order_relaxed)) called_.store(true, std::memory_order_relaxed);
      return {};
    }
    const unsigned running = count(activity::running);
    const bool wanted =
        running < limits_.width && (running + in_moving_lines_) / 2 <= limits_.width;
    return wanted && (idle_ != nullptr || can_grow()) ? recruit({}) : watch();
  }

  /// Wakes or starts a worker: to search, or to be dedicated to `assigned`.
  orders recruit(run_queue::entry assigned) noexcept {
    const bool searching = assigned.item == nullptr;
    const activity state = searching ? activity::running : activity::dedicated;
    if (searching) ++searching_;
    orders result;
    if (idle_ != nullptr) {
      worker& woken = *std::exchange(idle_, idle_->next_spare);
      set_state(woken, state);
      woken.searching = searching;
      woken.assigned = assigned;
      result.wake = woken.wakeup.post();
    } else {
      ++threads_;
      ++count(state);
      used_ = true;
      result.start_worker = true;
      result.assigned = assigned;
    }
    return result;
  }

  orders watch() noexcept {
    orders result;
    if (monitor_ == monitor_state::asleep) result.wake = monitor_wakeup_.post();
    result.start_monitor = monitor_ == monitor_state::absent;
    monitor_ = monitor_state::awake;
    return result;
  }

  void carry_out(std::unique_lock<spin_lock>& lock, const orders& given) noexcept {
    lock.unlock();
    given.wake.send();
    if (given.start_worker) start_worker(given.assigned);
    if (given.start_monitor) start_monitor();
  }

  void taken_from_pending() noexcept {
    ++dequeued_;
    const demand left = pending_.empty() ? demand::none : demand::some;
    if (current_demand() != left) demand_.store(left, std::memory_order_relaxed);
  }

  // worker.hpp
  void start_first_worker();
  int start_worker(run_queue::entry assigned) noexcept;
  static void work(worker& me) noexcept;
  run_queue::entry next_task(worker& me) noexcept;
  void spin_for_work() noexcept;
  bool rest(worker& me, std::unique_lock<spin_lock>& lock) noexcept;

  // monitor.hpp
  void start_monitor() noexcept;

  // Polled without the lock, so kept off its cache line.
  alignas(cache_line) std::atomic<demand> demand_{demand::none};
  alignas(cache_line) std::atomic<bool> called_{false};  // Tells a spinning worker to look.
  alignas(cache_line) std::atomic<int> started_{0};      // Threads that are known to exist.
  pool_limits limits_;
  const unsigned processors_;
  const frame* const root_frames_;

  alignas(cache_line) spin_lock lock_;
  monitor_state monitor_ = monitor_state::absent;
  unsigned searching_ = 0;
  unsigned dequeued_ = 0;
  run_queue pending_;
  unsigned counts_[6] = {};  // By activity. That of retired workers means nothing.
  unsigned threads_ = 0;     // Including those being started.
  unsigned in_moving_lines_ = 0;
  unsigned eager_posts_ = 0;  // How many turns to post with a wake-up, after a wrong guess.
  bool used_ = false;
  bool monitor_exists_ = false;  // `monitor_` is also awake while it is being started.
  bool start_failed_ = false;    // Until the monitor next looks.
  worker* records_ = nullptr;
  worker* idle_ = nullptr;  // The most recently used first, so that the others can retire.
  worker* retired_ = nullptr;
  parker monitor_wakeup_;
};

}  // namespace blockarc::inline BLOCKARC_ABI::detail
