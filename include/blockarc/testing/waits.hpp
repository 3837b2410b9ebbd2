// The record of a simulated wait, and what to say when it cannot end.
#pragma once

#include <blockarc/dispatch/core/queue_lifetime.hpp>
#include <blockarc/testing/ranking.hpp>
#include <blockarc/testing/stacks.hpp>

#include <cstdint>
#include <exception>
#include <string>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

enum class wait_purpose : unsigned char {
  overtaking,  // Could go on at once.
  event,
  poll,       // An event, or a look around whenever nothing else can run.
  chance,     // An event, if it can happen without the clock moving.
  main_work,  // run_main() with nothing to do.
  idleness,   // The test's run_until_idle() or advance().
  all_done,   // The same, but no task may be left waiting.
};

enum class wait_verdict : unsigned char { none, stuck, endless, unwound };

/// Lives on the stack that waits.
struct simulated_wait {
  wait_purpose purpose;
  bool may_throw = true;
  nanos until = end_of_time;
  bool (*happened)(const void* subject) noexcept = nullptr;
  const void* subject = nullptr;
  // For messages: what kind of wait it is; or, of an overtaking, where the task has got to.
  const char* what = nullptr;

  const frame* frames = this_thread().innermost_frame;
  stacks::stack* owner = nullptr;
  contender waiter{};
  std::uint64_t looked_at = 0;  // Of a poll: the count of changes when it began.
  wait_verdict verdict = wait_verdict::none;

  [[nodiscard]] bool drives() const noexcept { return purpose >= wait_purpose::idleness; }
  [[nodiscard]] bool is_sync() const noexcept {
    return purpose == wait_purpose::poll && what == nullptr;
  }

  [[nodiscard]] bool can_end(nanos now) const noexcept {
    if (drives()) return false;
    return purpose == wait_purpose::overtaking || until <= now ||
           (happened != nullptr && happened(subject));
  }

  [[nodiscard]] const char* name() const noexcept {
    if (purpose == wait_purpose::overtaking) return "a paused task";
    if (what != nullptr) return what;
    return is_sync() ? "a sync" : purpose == wait_purpose::main_work ? "run_main" : "a wait";
  }

  [[nodiscard]] std::string describe() const {
    return name() +
           (frames != nullptr ? " on " + detail::describe(*frames->queue) : " in the test");
  }
};

/// Nothing if no task waits.
inline std::string list_waits(const char* heading, const std::vector<simulated_wait*>& waits) {
  std::string text;
  unsigned listed = 0;
  for (const simulated_wait* each : waits) {
    if (each->drives()) continue;
    if (listed == 8) return text + ", and more";
    text += (listed++ == 0 ? heading : ", ") + each->describe();
  }
  return text;
}

/// Whether an exception here would end the program, as far as can be told.
inline bool in_destructor() noexcept {
  return this_thread().destruction_depth != 0 || std::uncaught_exceptions() != 0;
}

inline std::string explain(const simulated_wait& failed,
                           const std::vector<simulated_wait*>& others) {
  std::string text = "deadlock: " + failed.describe() + " can never finish: ";
  if (failed.verdict == wait_verdict::unwound) return text + "its scheduler is being destroyed";
  text += failed.verdict == wait_verdict::stuck
              ? "no task can run and no timer is set"
              : "timers keep firing, but none ends it (see scheduler::set_patience)";
  return text + list_waits("; also blocked: ", others);
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
