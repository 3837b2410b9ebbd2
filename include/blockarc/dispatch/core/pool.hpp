// The worker pool: it keeps about `width` threads running, and starts more only in place of
// blocked ones.
//
//   IDLE <----> RUNNING ----> WAITING    asleep in one of this library's waits
//    |   \         ^  \-----> BLOCKED    seen by the monitor to sleep anywhere else
//    v    \-----> DEDICATED              serves one starved serial queue, outside the width
//   RETIRED (after two idle seconds)
//
// Whenever a task is pending, staff_and_unlock() keeps one of these true:
//   - a worker is searching: it is spinning, or has been woken, and will do the same in turn;
//   - another worker is woken or started, if fewer than `width` are RUNNING and no line of
//     WAITING ones is still moving;
//   - the monitor (monitor.hpp) is awake, and looks again every millisecond.
//
// A worker that gives an idle serial queue its only task usually is about to finish its own. So
// that turn is posted lazily: no one is woken, and the monitor steps in if the guess was wrong.
//
// One lock guards everything. It is taken before a queue's, and left before a thread is woken or
// started.
#pragma once

#include <blockarc/detail/cpu_time.hpp>
#include <blockarc/detail/parker.hpp>
#include <blockarc/detail/processors.hpp>
#include <blockarc/detail/threads.hpp>
#include <blockarc/dispatch/core/frame.hpp>
#include <blockarc/dispatch/core/run_queue.hpp>
#include <blockarc/dispatch/core/wait_progress.hpp>

#include <atomic>
#include <cstdint>
#include <memory>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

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
  cpu_meter meter;  // Used only by the monitor.
};

struct pool_limits {
  unsigned width;
  unsigned max_threads;
};

class pool {
 public:
  /// How much the pending tasks want a worker that is busy with a queue.
  enum class demand : unsigned char { none, some, overdue, desperate };

  /// What the pool knows of queues.
  struct queue_model {
    const frame* root_frames;  // By priority.
    bool (*has_serial_work)(task& turn) noexcept;
  };

  pool(pool_limits limits, unsigned processors, queue_model queues) noexcept
      : limits_(limits), processors_(processors), queues_(queues) {}

  [[nodiscard]] pool_limits limits() noexcept {
    const spin_guard guard{lock_};
    return limits_;
  }

  /// In a forked child: forgets the parent's threads and tasks, without taking the lock.
  void after_fork() noexcept {
    std::construct_at(this, pool_limits{limits_}, unsigned{processors_}, queue_model{queues_});
  }

  /// False once a worker has been started.
  bool set_limits(pool_limits limits) noexcept {
    const spin_guard guard{lock_};
    if (used_ || threads_ != 0) return false;
    limits_ = limits;
    return true;
  }

  /// To be called before accepting work, which then cannot be refused. Throws if there is no
  /// worker and none can be started.
  void ensure_worker() {
    if (started_.load(std::memory_order_relaxed) <= 0) [[unlikely]] {
      if (simulator_.load(std::memory_order_relaxed) == nullptr) start_first_worker();
    }
  }

  /// Sends all later posts to `replacement`, or with null to the workers again. False if they go
  /// to another simulator.
  bool simulate(simulator* replacement) noexcept {
    const spin_guard guard{lock_};
    if (replacement != nullptr && simulator_.load(std::memory_order_relaxed) != nullptr)
      return false;
    simulator_.store(replacement, std::memory_order_relaxed);
    return true;
  }

  /// Whether a simulator has taken the post.
  bool divert(task* item, unsigned priority) noexcept {
    return simulator_.load(std::memory_order_relaxed) != nullptr && divert_slowly(item, priority);
  }

  /// How many workers are running a task, and one more if any task is pending.
  [[nodiscard]] unsigned load() noexcept {
    const spin_guard guard{lock_};
    return count(activity::running) + count(activity::dedicated) - searching_ +
           (pending_.empty() ? 0 : 1);
  }

  void post(task* item, unsigned priority, bool serial_turn = false) noexcept {
    if (divert(item, priority)) return;
    const bool may_be_lazy = serial_turn && this_thread().as_worker != nullptr;
    lock_.lock();
    const bool first = pending_.empty();
    pending_.push({item, priority});
    if (first) demand_.store(demand::some, std::memory_order_relaxed);
    if (may_be_lazy && first && monitor_exists_) {
      if (eager_posts_ == 0) return watch_and_unlock();
      --eager_posts_;
    }
    staff_and_unlock();
  }

  [[nodiscard]] demand current_demand() const noexcept {
    return demand_.load(std::memory_order_relaxed);
  }

  /// Tasks are pending, and no further thread can be had for them.
  [[nodiscard]] bool exhausted() noexcept {
    const spin_guard guard{lock_};
    return !pending_.empty() && searching_ == 0 && !can_recruit();
  }

  void begin_wait(worker& sleeper, const wait_progress& line) noexcept {
    lock_.lock();
    set_state(sleeper, activity::waiting);
    if (!stuck(line)) {
      sleeper.in_line = &line;
      ++in_moving_lines_;
    }
    staff_and_unlock();
  }

  void end_wait(worker& sleeper) noexcept {
    const spin_guard guard{lock_};
    leave_line(sleeper);
    set_state(sleeper, sleeper.dedicated ? activity::dedicated : activity::running);
  }

 private:
  friend class monitor;
  enum class monitor_state : unsigned char { absent, asleep, awake };

  BLOCKARC_COLD bool divert_slowly(task* item, unsigned priority) noexcept {
    const spin_guard guard{lock_};
    simulator* taker = simulator_.load(std::memory_order_relaxed);
    if (taker != nullptr) taker->post(item, priority);
    return taker != nullptr;
  }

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

  [[nodiscard]] bool can_recruit() const noexcept { return idle_ != nullptr || can_grow(); }

  void staff_and_unlock() noexcept {
    if (pending_.empty()) return lock_.unlock();
    if (searching_ != 0) {
      if (!called_.load(std::memory_order_relaxed)) called_.store(true, std::memory_order_relaxed);
      return lock_.unlock();
    }
    const unsigned running = count(activity::running);
    const bool wanted =
        running < limits_.width && (running + in_moving_lines_) / 2 <= limits_.width;
    if (wanted && can_recruit()) {
      recruit_and_unlock({});
    } else {
      watch_and_unlock();
    }
  }

  void watch_and_unlock() noexcept {
    monitor_ == monitor_state::awake ? lock_.unlock() : rouse_monitor_and_unlock();
  }

  void taken_from_pending() noexcept {
    ++dequeued_;
    const demand left = pending_.empty() ? demand::none : demand::some;
    if (current_demand() != left) demand_.store(left, std::memory_order_relaxed);
  }

  // worker.hpp
  void start_first_worker();
  int recruit_and_unlock(run_queue::entry assigned) noexcept;
  worker* vacant_record() noexcept;
  void retire(worker& record) noexcept;
  static void work(worker& me) noexcept;
  run_queue::entry next_task(worker& me) noexcept;
  void spin_for_work() noexcept;
  bool rest(worker& me) noexcept;

  // monitor.hpp
  void rouse_monitor_and_unlock() noexcept;

  // Polled without the lock, so kept off its cache line.
  alignas(cache_line) std::atomic<demand> demand_{demand::none};
  alignas(cache_line) std::atomic<bool> called_{false};  // Tells a spinning worker to look.
  alignas(cache_line) std::atomic<int> started_{0};      // Threads that are known to exist.
  std::atomic<simulator*> simulator_{nullptr};           // Changed and followed under the lock.
  pool_limits limits_;
  const unsigned processors_;
  const queue_model queues_;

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

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
