// The scheduler that a test makes.
#pragma once

#include <blockarc/testing/simulation.hpp>

#include <chrono>
#include <concepts>
#include <cstdint>
#include <string_view>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {
struct scheduler_access;
}

namespace testing {

using dispatch::deadlock_error;

/// While it lives, every queue runs on the thread that made it, in an order that the seed picks,
/// and that thread's deadlines are on a virtual clock. Tasks run only while the thread waits: in
/// the members below, or in a blocking call of the library, which also moves the clock and throws
/// deadlock_error if it can never finish.
///
/// Other threads may call now(), wall_now() and seed(). The rest throw usage_error there.
class scheduler {
 public:
  using duration = std::chrono::steady_clock::duration;
  using time_point = std::chrono::steady_clock::time_point;

  /// Whether each waiting task has a stack of its own on this platform. If not, a wait cannot end
  /// before the tasks that ran inside it have.
  static constexpr bool has_separate_stacks = detail::fiber::available;

  /// Whether get() and wait() on the future of a submit() are blocking calls of the library with
  /// this standard library. If not, use run_until() first.
  static constexpr bool can_wait_for_futures = detail::can_hook_futures;

  /// Whether model_locks.hpp works on this platform.
  static constexpr bool can_model_locks = BLOCKARC_DETAIL_MODEL_LOCKS != 0;

  scheduler() : scheduler(0) {}

  /// Throws usage_error inside a task, or if the process has a scheduler already.
  template <std::integral Seed>
  explicit scheduler(Seed seed) : seed_(static_cast<std::uint64_t>(seed)), simulation_(seed_) {}

  scheduler(const scheduler&) = delete;
  scheduler& operator=(const scheduler&) = delete;

  /// Starts nothing more: pending tasks are destroyed uncalled, `after` items are cancelled, and
  /// timer sources stop. A task that is left waiting is unwound with deadlock_error.
  ~scheduler() = default;

  /// Runs tasks until none can run. The clock moves only for the sake of tasks that wait; one that
  /// only the test can release is left waiting. Rethrows the first exception that escaped a task,
  /// if there is no exception handler. Throws usage_error inside a task.
  void run_until_idle() {
    check_thread("run_until_idle");
    if (simulation_.in_task()) detail::refuse({"run_until_idle was called inside a task"});
    simulation_.run(detail::wait_purpose::idleness);
  }

  /// Moves the clock by exactly `span`, stopping at each deadline on the way to run all that can
  /// run, and rethrows like run_until_idle(). Inside a task, it makes that task take `span`.
  template <class Rep, class Period>
  void advance(std::chrono::duration<Rep, Period> span) {
    check_thread("advance");
    simulation_.advance(detail::to_nanos(span));
  }

  /// A blocking call that returns once `done()`, which is asked between tasks and must neither
  /// block nor throw. For what the library cannot see, such as a flag or a std::promise.
  template <std::predicate Done>
  void run_until(Done done) {
    check_thread("run_until");
    const auto ask = [](const void* erased) noexcept -> bool {
      bool& met_lock = detail::simulation::current().condition_met_lock;
      met_lock = false;
      return (*static_cast<Done*>(const_cast<void*>(erased)))() && !met_lock;
    };
    detail::simulated_wait wait{detail::wait_purpose::event, true, detail::end_of_time, ask, &done};
    simulation_.await(wait);
  }

  /// The virtual time, as a point of either clock. Every scheduler starts at the same one.
  [[nodiscard]] time_point now() const noexcept { return reading<std::chrono::steady_clock>(); }
  [[nodiscard]] std::chrono::system_clock::time_point wall_now() const noexcept {
    return reading<std::chrono::system_clock>();
  }

  [[nodiscard]] std::uint64_t seed() const noexcept { return seed_; }

  /// How often one wait may move the clock before timers that keep firing are taken never to end
  /// it. Default: 100,000.
  void set_patience(std::uint64_t moves) {
    check_thread("set_patience");
    simulation_.plan().patience = moves;
  }

  /// How long, in real time, a blocking call waits for other threads whenever no task can run,
  /// before it moves the clock or gives up. Default: not at all.
  template <class Rep, class Period>
  void set_thread_grace(std::chrono::duration<Rep, Period> span) {
    check_thread("set_thread_grace");
    simulation_.plan().thread_grace = detail::to_nanos(span);
  }

  /// Whether other tasks may run at a sync, apply or semaphore wait that need not block. That finds
  /// more orders, but without model_locks.hpp hangs code that holds a std::mutex across such a
  /// call. Default: only under hunt(), where it also governs locks, weak loads and atomic_strong.
  void set_overtaking(bool allowed) {
    check_thread("set_overtaking");
    simulation_.set_overtaking(allowed);
  }

  /// How long hunt() may hold up tasks that could run, in virtual time. Default: 100 ms.
  template <class Rep, class Period>
  void set_max_delay(std::chrono::duration<Rep, Period> span) {
    check_thread("set_max_delay");
    simulation_.plan().max_delay = detail::to_nanos(span);
  }

  /// How much real time this seed of explore() or hunt() may take before the process is aborted.
  /// Waiting for a processor does not count.
  /// Default: 10 s under hunt(), and no limit under explore().
  template <class Rep, class Period>
  void set_time_limit(std::chrono::duration<Rep, Period> span) {
    check_thread("set_time_limit");
    if (detail::trial* current = simulation_.running_trial()) {
      current->time_limit.store(detail::to_nanos(span), std::memory_order_relaxed);
    }
  }

 private:
  friend detail::scheduler_access;

  template <class Clock>
  [[nodiscard]] typename Clock::time_point reading() const noexcept {
    const std::chrono::nanoseconds elapsed{simulation_.now()};
    return typename Clock::time_point(std::chrono::floor<typename Clock::duration>(elapsed));
  }

  void check_thread(std::string_view caller) const {
    if (detail::this_thread().simulated != &simulation_) {
      detail::refuse({caller, " was called on another thread than the scheduler's"});
    }
  }

  const std::uint64_t seed_;
  detail::simulation simulation_;
};

}  // namespace testing
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
