// Names the seed when a run of explore() or hunt() crashes, or does not end.
#pragma once

#include <blockarc/detail/crashes.hpp>
#include <blockarc/detail/fork.hpp>
#include <blockarc/detail/parker.hpp>
#include <blockarc/testing/stopwatch.hpp>
#include <blockarc/testing/trial.hpp>

#include <atomic>
#include <cstdint>
#include <cstdlib>
#include <memory>
#include <thread>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class watchdog {
 public:
  /// If no thread can be had, crashes are still reported.
  explicit watchdog(const trial& watched) : trial_(watched), crashes_(report_crash, &watched) {
    stamp_.renew();
    detail::with_signals_blocked([this] {
      attempt([this] { thread_ = std::make_unique<std::thread>([this] { watch(); }); }, [] {});
    });
  }

  watchdog(const watchdog&) = delete;
  watchdog& operator=(const watchdog&) = delete;

  ~watchdog() {
    // A child of fork() has no such thread, and can neither join nor destroy it.
    if (stamp_.inherited()) [[maybe_unused]]
      const std::thread* abandoned = thread_.release();
    if (!thread_) return;
    stop_.unpark();
    thread_->join();
  }

 private:
  static constexpr nanos tick = 100 * millisecond;
  static constexpr nanos patience = 2000 * millisecond;

  static void write_seed(const trial& failing) noexcept {
    write_to_stderr("blockarc: seed ");
    write_number(&write_to_stderr, failing.seed.load(std::memory_order_relaxed));
  }

  static void write_advice(const trial& failing) noexcept {
    write_to_stderr("; ");
    write_replay(&write_to_stderr, failing.hunting, failing.seed.load(std::memory_order_relaxed));
    write_to_stderr("\n");
  }

  static void report_crash(const void* context, const char* cause) noexcept {
    const trial& failing = *static_cast<const trial*>(context);
    write_seed(failing);
    write_to_stderr(" ended with ");
    write_to_stderr(cause);
    write_advice(failing);
    // On any other thread, the trace may be changing.
    if (this_thread().running_trial == &failing) {
      if (!failing.deadlock.empty()) {
        write_to_stderr("it had met a ");
        write_to_stderr(failing.deadlock);
        write_to_stderr("\n");
      }
      failing.trace.write(&write_to_stderr, journal::excerpt);
    }
  }

  void report_delay(nanos spent, bool stepping) const noexcept {
    write_seed(trial_);
    write_to_stderr(" has not ended after ");
    write_number(&write_to_stderr, static_cast<std::uint64_t>(spent / millisecond));
    write_to_stderr(stepping ? " ms of real time: its tasks keep running"
                             : " ms of real time: it is in a wait or a loop that the scheduler "
                               "cannot see (for a std::mutex, condition variable or sleep, include "
                               "<blockarc/testing/model_locks.hpp>)");
    write_advice(trial_);
  }

  // Only ticks that came about when they should are counted, so that a pause of the process adds
  // nothing. The notice goes by those, and the limit by the part of them that the seed used.
  void watch() noexcept {
    std::uint64_t run = 0;
    std::uint64_t steps = 0;
    nanos passed = 0;
    nanos spent = 0;
    nanos last_step = 0;
    for (nanos began = clock_now(); !stop_.park({began + tick}); began = clock_now()) {
      const nanos charged = stopwatch_.charge(tick);
      const std::uint64_t run_now = trial_.runs.load(std::memory_order_relaxed);
      const std::uint64_t steps_now = trial_.steps.load(std::memory_order_relaxed);
      const bool stepped = std::exchange(steps, steps_now) != steps_now;
      if (std::exchange(run, run_now) != run_now) {
        passed = spent = last_step = 0;
      } else if (clock_now() - began < 5 * tick) {
        passed += tick;
        spent += charged;
        if (stepped) last_step = spent;
        const bool stepping = last_step >= spent / 2;
        const nanos limit = trial_.time_limit.load(std::memory_order_relaxed);
        const bool expired = spent >= limit && !is_being_debugged();
        if (expired || passed == patience) report_delay(expired ? limit : passed, stepping);
        if (expired) give_up();
      }
    }
  }

  [[noreturn]] void give_up() const noexcept {
    crashes_.abort_owner();
    parker{}.park(deadline::in(1000 * millisecond));
    std::abort();
  }

  const trial& trial_;
  const crash_notice crashes_;
  stopwatch stopwatch_;
  fork_stamp stamp_;
  parker stop_;
  std::unique_ptr<std::thread> thread_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
