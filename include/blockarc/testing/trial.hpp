// What explore() or hunt() shares with the scheduler of the seed that it is running. The thread
// points to it, since a test may make that scheduler itself.
#pragma once

#include <blockarc/testing/choices.hpp>
#include <blockarc/testing/journal.hpp>
#include <blockarc/testing/stacks.hpp>

#include <atomic>
#include <cstdint>
#include <string>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// The call that runs `seed` again.
inline void write_replay(text_sink out, bool hunting, std::uint64_t seed) {
  out(hunting ? "run it again with testing::hunt(1, test, " : "run it again with testing::replay(");
  write_number(out, seed);
  out(hunting ? ")" : ", test)");
}

struct trial {
  explicit trial(bool is_hunt) noexcept : hunting(is_hunt) {}
  trial(const trial&) = delete;
  trial& operator=(const trial&) = delete;
  ~trial() { this_thread().running_trial = outer; }

  void begin_run(std::uint64_t chosen) noexcept {
    decisions.taken.clear();
    decisions.options.clear();
    trace.clear();
    finding.clear();
    deadlock.clear();
    cut_short = false;
    seed.store(chosen, std::memory_order_relaxed);
    time_limit.store(hunting ? 10'000 * millisecond : end_of_time, std::memory_order_relaxed);
    runs.fetch_add(1, std::memory_order_relaxed);
  }

  const bool hunting;
  trial* const outer = std::exchange(this_thread().running_trial, this);
  stack_keeper kept_stacks;
  tape decisions;
  journal trace;
  std::string finding;     // A fault that the scheduler saw as it died.
  std::string deadlock;    // The first. Its error may yet meet a destructor, and end the program.
  bool cut_short = false;  // A notify was left, which a timer might have released.

  // For the watchdog. They publish nothing.
  std::atomic<std::uint64_t> seed{0};
  std::atomic<std::uint64_t> runs{0};
  std::atomic<std::uint64_t> steps{0};
  std::atomic<nanos> time_limit{end_of_time};
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
