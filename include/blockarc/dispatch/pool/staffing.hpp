// How many workers the pool may use: one pure function, which the monitor calls at each look.
//
// A worker that sleeps is replaced at once, up to a ceiling on busy workers. Each priority has its
// own, so that the progress of one cannot hide that another stands still. It moves in two ways:
//
//   - While nothing completes, it rises every millisecond. But if a standstill has ended by itself,
//     as those of a contended mutex do, the next gets twice as long to end before it counts.
//   - While tasks do complete, it is doubled on trial. If that does not complete a quarter more, it
//     falls to below where it was, so that noise cannot ratchet it up.
//
// Newcomers to a line for one lock would only join it. So there a trial fails whatever its luck,
// and a standstill has to last a quarter of a second; unless no worker seems ever to have had the
// lock.
//
// Apart from that, turns get an EXTRA worker once they have waited for 4 ms, or at once if no
// worker has come back for that long. Each one that is at work makes the wait for another longer,
// or a thousand busy queues would get a thread each.
#pragma once

#include <blockarc/detail/bounds.hpp>
#include <blockarc/detail/deadline.hpp>
#include <blockarc/dispatch/pool/task.hpp>

#include <cstdint>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// What the monitor has seen of one priority since its last look.
struct priority_snapshot {
  [[nodiscard]] constexpr unsigned busy() const noexcept { return running + asleep; }

  unsigned running = 0;
  unsigned asleep = 0;
  unsigned in_line = 0;          // Waiting for one mutex or queue, while none waits for another.
  bool line_has_holder = false;  // Some worker, of whatever priority, may have that lock.
  bool line_moved = false;       // A worker has got from a line into its queue.
  bool backlog = false;          // Tasks are waiting.
  bool found_blocked = false;    // A worker has just been seen to sleep outside the library.
  unsigned completed = 0;        // In the sleepers' lanes, and below the ceiling.
  nanos briefest_completed = 0;  // For how long the newest of them had been seen.
};

struct pool_snapshot {
  nanos elapsed = 0;
  unsigned width = 1;
  unsigned threads = 0;
  unsigned extras = 0;
  bool can_recruit = true;  // There is an idle worker, or a thread can be started.
  nanos turn_age = 0;       // The longest that a lane of turns has gone without being served.
  nanos youngest_task = 0;  // While turns wait: for how long every worker has had its task.
  priority_snapshot of[priority_count] = {};
};

/// The workers that one priority may have.
struct allowance {
  unsigned ceiling = 0;
  unsigned reserve = 0;  // Places above that.

  // What the next decision needs to know.
  unsigned admitted = 0;  // The ceiling, or a higher one that still has its workers.
  nanos standstill = 0;   // With workers, room in the width, and nothing completing.
  nanos rise_at = 0;      // The standstill at which the ceiling rises next.
  nanos patience = 0;
  bool line_has_moved = false;
  struct measurement {
    nanos time = 0;
    nanos time_in_convoy = 0;
    std::uint64_t completed = 0;
    unsigned most_busy = 0;
    bool cramped = false;  // The ceiling was reached, with tasks waiting.
  } window{};
  unsigned ceiling_before_trial = 0;  // 0 outside a trial.
  double best_rate = 0;  // Of late. One window can be unlucky, and would flatter the next trial.
  nanos until_next_trial = 0;
};

struct staffing {
  allowance of[priority_count];
  bool add_extra = false;
  nanos next_look = end_of_time;
  nanos calm = 0;  // Without a backlog.
};

constexpr unsigned lowest_ceiling(unsigned width) noexcept {
  width = lesser(width, 1U << 20);
  return width + 2 + width / 2;
}

inline constexpr nanos most_patience = 250 * millisecond;

constexpr bool is_convoy(const allowance& plan, const priority_snapshot& now) noexcept {
  return 2 * now.in_line > now.asleep && (plan.line_has_moved || now.line_has_holder);
}

constexpr allowance after_standstill(allowance plan, const priority_snapshot& now,
                                     const pool_snapshot& all) noexcept {
  // Those that run in the reserve take nothing from the backlog.
  const unsigned places = lesser(all.width, plan.ceiling - lesser(now.asleep, plan.ceiling));
  const unsigned lacking = all.width - lesser(now.running, places);
  const unsigned busy = now.busy();
  if (now.line_moved && now.in_line != 0) plan.line_has_moved = true;
  const bool convoy = is_convoy(plan, now);
  if (lacking != 0 && busy != 0) plan.standstill += all.elapsed;
  if (now.completed != 0) {
    // If a task that began during it has completed, the standstill did not end by itself.
    const nanos ended = lesser(plan.standstill, now.briefest_completed);
    plan.patience = lesser(greater(plan.patience, 2 * ended), most_patience);
    plan.line_has_moved = plan.line_has_moved || now.in_line != 0;
    plan.standstill = 0;
    plan.rise_at = millisecond + plan.patience;
  } else if (lacking != 0 && plan.standstill >= plan.rise_at + (convoy ? most_patience : 0)) {
    plan.line_has_moved = false;
    plan.patience = 0;
    plan.rise_at = plan.standstill + millisecond;
    const unsigned wanted = busy + (convoy ? busy : lesser(lacking, now.backlog ? 4U : 1U << 20));
    if (wanted <= plan.ceiling) return plan;
    plan.ceiling = wanted;
    plan.window = {};
    plan.ceiling_before_trial = 0;
  }
  return plan;
}

constexpr allowance after_measuring(allowance plan, const priority_snapshot& now,
                                    const pool_snapshot& all) noexcept {
  const unsigned busy = now.busy();
  allowance::measurement& window = plan.window;
  plan.until_next_trial -= lesser(plan.until_next_trial, all.elapsed);
  if (now.asleep == 0) return plan;  // Only the work of sleepers can gain from more threads.
  window.time += all.elapsed;
  window.time_in_convoy += is_convoy(plan, now) ? all.elapsed : 0;
  window.completed += now.completed;
  window.most_busy = greater(window.most_busy, busy);
  if (now.backlog && busy >= plan.ceiling) window.cramped = true;
  // Long enough for each worker to have finished two tasks, and for one late task not to matter.
  const std::uint64_t enough = 2 * std::uint64_t{greater(plan.ceiling, 16U)};
  if (window.time < 8 * millisecond || window.completed < enough) return plan;

  const double rate = static_cast<double>(window.completed) / static_cast<double>(window.time);
  const unsigned before = plan.ceiling_before_trial;
  plan.ceiling_before_trial = 0;
  // If only a part of the room was used, only that part of the gain is due.
  const double due = before != 0 ? 0.75 + 0.25 * greater(window.most_busy, before) / before : 0;
  const bool failed =
      rate < due * plan.best_rate || (before != 0 && 2 * window.time_in_convoy > window.time);
  // A rate that has fallen very far is that of other work.
  plan.best_rate = rate < plan.best_rate / 16 ? rate : greater(rate, 0.95 * plan.best_rate);
  if (failed) {
    const unsigned lower = window.most_busy > before ? before - before / 4 : before;
    plan.ceiling = greater(lower, lowest_ceiling(all.width));
    plan.until_next_trial = 250 * millisecond;
  } else if (window.cramped && plan.until_next_trial == 0) {
    plan.ceiling_before_trial = plan.ceiling;
    plan.ceiling *= 2;
  } else if (before != 0) {
    plan.ceiling = lesser(plan.ceiling, greater(window.most_busy + 1, before));
  }
  window = {};
  return plan;
}

constexpr allowance after_calm(allowance plan, const pool_snapshot& all) noexcept {
  const unsigned at_hand = all.threads + lesser(all.width, 1U << 20);
  plan.ceiling = greater(lesser(plan.ceiling, at_hand), lowest_ceiling(all.width));
  plan.standstill = plan.patience = 0;
  plan.rise_at = millisecond;
  plan.line_has_moved = false;
  return plan;
}

constexpr nanos time_to_next_look(const staffing& plan, const pool_snapshot& all) noexcept {
  if (plan.calm >= 5 * millisecond) return end_of_time;
  nanos standstill = end_of_time;
  bool expects_block = false;
  for (unsigned priority = 0; priority < priority_count; ++priority) {
    const priority_snapshot& now = all.of[priority];
    if (now.busy() != 0) standstill = lesser(standstill, plan.of[priority].standstill);
    // The replacement of a blocked worker is likely to block too.
    expects_block = expects_block ||
                    (now.found_blocked && now.backlog && now.busy() < plan.of[priority].ceiling);
  }
  // Nothing can be done for a pool that has been at its limit for long.
  if (!all.can_recruit && standstill != end_of_time && standstill > 100 * millisecond) {
    return 16 * millisecond;
  }
  if (expects_block) return millisecond / 10;
  return plan.next_look < millisecond / 2 ? 2 * plan.next_look : millisecond;
}

constexpr staffing decide_staffing(staffing plan, const pool_snapshot& all) noexcept {
  const bool has_slept = plan.next_look == end_of_time;
  plan.calm = (has_slept ? 0 : plan.calm) + all.elapsed;
  for (unsigned priority = 0; priority < priority_count; ++priority) {
    const priority_snapshot& now = all.of[priority];
    allowance& own = plan.of[priority];
    if (has_slept) own = after_calm(own, all);
    own = after_measuring(after_standstill(own, now, all), now, all);
    own.admitted = greater(own.ceiling, lesser(own.admitted, now.busy()));
    own.reserve = own.admitted - own.ceiling + lesser(all.width, 1U << 20);
    if (now.backlog) plan.calm = 0;
  }
  const nanos extras = all.extras;
  const nanos waited = extras == 0 ? greater(all.turn_age, all.youngest_task) : all.turn_age;
  plan.add_extra = waited >= lesser(4 + 6 * extras * extras, nanos{1000}) * millisecond;
  plan.next_look = time_to_next_look(plan, all);
  return plan;
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
