// The record of a simulated wait, and what to say when it cannot end.
#pragma once

#include <blockarc/dispatch/core/queue_lifetime.hpp>
#include <blockarc/testing/stacks.hpp>

#include <cstdint>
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

  const frame* frames = this_thread().innermost_frame;
  stacks::stack* owner = nullptr;
  std::uint64_t looked_at = 0;  // Of a poll: the count of changes when it began.
  wait_verdict verdict = wait_verdict::none;

  [[nodiscard]] bool drives() const noexcept { return purpose >= wait_purpose::idleness; }

  [[nodiscard]] bool can_end(nanos now) const noexcept {
    if (drives()) return false;
    return purpose == wait_purpose::overtaking || until <= now ||
           (happened != nullptr && happened(subject));
  }

  [[nodiscard]] std::string describe() const {
    const char* what = purpose == wait_purpose::poll        ? "a sync"
                       : purpose == wait_purpose::main_work ? "run_main"
                                                            : "a wait";
    return what + (frames != nullptr ? " on " + detail::describe(*frames->queue) : " in the test");
  }
};

inline std::string explain(const simulated_wait& failed,
                           const std::vector<simulated_wait*>& others) {
  std::string text = "deadlock: " + failed.describe() + " can never finish: ";
  if (failed.verdict == wait_verdict::unwound) return text + "its scheduler is being destroyed";
  text += failed.verdict == wait_verdict::stuck
              ? "no task can run and no timer is set"
              : "timers keep firing, but none ends it (see scheduler::set_patience)";
  unsigned listed = 0;
  for (const simulated_wait* each : others) {
    if (each->drives()) continue;
    if (listed == 8) return text + ", and more";
    text += (listed++ == 0 ? "; also blocked: " : ", ") + each->describe();
  }
  return text;
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
