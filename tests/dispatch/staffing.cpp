// The function that decides how many workers the pool may use: from a table, and against a model.
#include <blockarc/dispatch/pool/staffing.hpp>

#include <algorithm>
#include <functional>
#include <vector>

#include "support/test.hpp"

namespace {
namespace staffing_test {

using arc::detail::decide_staffing;
using arc::detail::end_of_time;
using arc::detail::millisecond;
using arc::detail::nanos;
using arc::detail::pool_snapshot;
using arc::detail::staffing;

constexpr nanos ms = millisecond;

/// One look after a millisecond, at a pool of width 2 that has tasks of the first priority waiting.
constexpr pool_snapshot look(unsigned running, unsigned asleep, unsigned completed = 0,
                             nanos briefest = 0) {
  pool_snapshot seen{.elapsed = ms, .width = 2, .threads = running + asleep};
  seen.of[0] = {.running = running,
                .asleep = asleep,
                .backlog = true,
                .completed = completed,
                .briefest_completed = briefest};
  return seen;
}

/// The same, where the sleepers are waiting for a lock, and a worker that is running has it.
constexpr pool_snapshot line(unsigned completed = 0, unsigned length = 4, unsigned holders = 1) {
  pool_snapshot seen = look(holders, length, completed);
  seen.of[0].in_line = length;
  seen.of[0].line_has_holder = holders != 0;
  return seen;
}

/// A line that seems to have no holder, though a worker has just got its turn from it.
constexpr pool_snapshot moving_line() {
  pool_snapshot seen = line(0, 5, 0);
  seen.of[0].line_moved = true;
  return seen;
}

struct stretch {
  int looks;
  pool_snapshot seen;
};

staffing after(const std::vector<stretch>& history) {
  staffing plan;
  for (const stretch& each : history) {
    for (int i = 0; i < each.looks; ++i) plan = decide_staffing(plan, each.seen);
  }
  return plan;
}

TEST_CASE("the ceiling follows what the monitor has seen") {
  const struct {
    const char* when;
    std::vector<stretch> history;
    unsigned ceiling;
  } table[] = {
      {"workers compute", {{50, look(2, 0)}}, 5},
      {"workers compute beside a few sleepers", {{50, look(2, 2, 10)}}, 5},
      {"they compute beside as many as there is room for", {{8, look(2, 3, 10)}}, 10},
      {"they compute in the reserve", {{1, look(2, 5)}}, 9},
      {"all sleep", {{1, look(0, 5)}}, 7},
      {"one computes and the rest sleep", {{1, look(1, 4)}}, 6},
      {"a short standstill after a long one ended",
       {{10, look(0, 2)}, {1, look(0, 5, 1, 10 * ms)}, {19, look(0, 5)}},
       5},
      {"a longer one", {{10, look(0, 2)}, {1, look(0, 5, 1, 10 * ms)}, {21, look(0, 5)}}, 7},
      {"a standstill that only a new task interrupted",
       {{10, look(0, 2)}, {1, look(0, 5, 1)}, {1, look(0, 5)}},
       7},
      {"a trial begins", {{8, look(1, 4, 4)}}, 10},
      {"it completes more", {{8, look(1, 4, 4)}, {8, look(1, 9, 8)}}, 20},
      {"it fills the width, and leaves room", {{8, look(1, 4, 4)}, {8, look(2, 7, 8)}}, 10},
      {"it fills the width and the room", {{8, look(1, 4, 4)}, {8, look(2, 8, 8)}}, 20},
      {"a little more completes a little more", {{8, look(1, 4, 10)}, {8, look(1, 5, 11)}}, 7},
      {"it completes no more", {{8, look(1, 4, 4)}, {8, look(1, 9, 4)}}, 5},
      {"a second completes no more",
       {{8, look(1, 4, 4)}, {8, look(1, 9, 8)}, {8, look(1, 19, 8)}},
       8},
      {"it is too soon for another",
       {{8, look(1, 4, 4)}, {8, look(1, 9, 4)}, {240, look(1, 4, 4)}},
       5},
      {"it is time", {{8, look(1, 4, 4)}, {8, look(1, 9, 4)}, {256, look(1, 4, 4)}}, 10},
      {"it completes more than an unlucky window, and no more than those before",
       {{8, look(2, 3, 8)}, {8, look(1, 4, 4)}, {8, look(1, 9, 8)}},
       5},
      {"it completes more than other work that went far quicker",
       {{8, look(2, 0, 1000)}, {8, look(1, 4, 4)}, {8, look(1, 9, 8)}},
       20},
      {"a line gets its trial", {{8, line(4)}}, 10},
      {"which is lucky, but only lengthens it", {{8, line(4)}, {8, line(8, 9)}}, 5},
      {"which finds other locks", {{8, line(4)}, {8, look(1, 9, 8)}}, 20},
      {"a line waits for a slow holder", {{250, line()}}, 5},
      {"a line has stalled", {{251, line()}}, 10},
      {"and stays so", {{251, line()}, {250, line(0, 9)}}, 10},
      {"no worker has the lock", {{1, line(0, 5, 0)}}, 7},
      {"none seems to, but one has had it", {{1, line(1)}, {100, line(0, 5, 0)}}, 5},
      {"none seems to, but one has been let in", {{1, moving_line()}, {100, line(0, 5, 0)}}, 5},
  };
  for (const auto& row : table) {
    CAPTURE(std::string(row.when));
    CHECK(after(row.history).of[0].ceiling == row.ceiling);
  }
}

TEST_CASE("each priority has a ceiling of its own") {
  pool_snapshot seen = look(2, 0, 100);
  seen.of[3] = look(0, 5).of[0];
  const staffing plan = after({{1, seen}});
  CHECK(plan.of[0].ceiling == 5);
  CHECK(plan.of[3].ceiling == 7);
}

TEST_CASE("the reserve lies above the workers that a higher ceiling has let in") {
  const auto top = [](const std::vector<stretch>& history) {
    const arc::detail::allowance plan = after(history).of[0];
    return plan.ceiling + plan.reserve;
  };
  CHECK(top({{1, look(2, 0)}}) == 7);
  CHECK(top({{4, look(1, 6, 1)}}) == 7);
  CHECK(top({{8, look(1, 4, 4)}, {8, look(1, 9, 4)}}) == 12);
  CHECK(top({{8, look(1, 4, 4)}, {8, look(1, 9, 4)}, {1, look(1, 4, 4)}}) == 7);
}

TEST_CASE("turns wait longer for each extra worker that there already is") {
  for (const auto& [extras, wait] : {std::pair{0U, 4}, {1U, 10}, {2U, 28}, {100U, 1000}}) {
    pool_snapshot seen = look(2, 0);
    seen.extras = extras;
    seen.turn_age = wait * ms;
    CHECK(decide_staffing({}, seen).add_extra);
    --seen.turn_age;
    CHECK_FALSE(decide_staffing({}, seen).add_extra);
  }
}

TEST_CASE("turns get their first extra worker at once, if all workers have long had their tasks") {
  pool_snapshot seen = look(2, 0);
  seen.youngest_task = 4 * ms - 1;
  CHECK_FALSE(decide_staffing({}, seen).add_extra);
  seen.youngest_task = 1000 * ms;
  CHECK(decide_staffing({}, seen).add_extra);
  seen.extras = 1;
  CHECK_FALSE(decide_staffing({}, seen).add_extra);
}

TEST_CASE(
    "the monitor looks soon after a block, seldom at a hopeless pool, and never at a calm one") {
  pool_snapshot blocked = look(0, 2);
  blocked.of[0].found_blocked = true;
  pool_snapshot hopeless = look(0, 5);
  hopeless.can_recruit = false;
  pool_snapshot calm = look(2, 0);
  calm.of[0].backlog = false;
  CHECK(after({{9, look(2, 0)}}).next_look == ms);
  CHECK(after({{1, blocked}}).next_look < ms / 5);
  CHECK(after({{200, hopeless}}).next_look > 10 * ms);
  CHECK(after({{5, calm}}).next_look == end_of_time);
}

/// A pool in steps of a millisecond, whose workers are replaced as soon as the plan allows.
struct model {
  unsigned width;
  unsigned tasks;
  /// How many of the busy workers are computing.
  std::function<unsigned(unsigned busy)> running;
  /// Whether the task that is `place`th in order of starting, and this old, ends now.
  std::function<bool(const model& pool, std::size_t place, nanos age)> ends;
  bool in_line = false;
  unsigned holders = 0;

  nanos time = 0;
  nanos last_end = 0;
  unsigned started = 0;
  std::size_t peak = 0;
  std::vector<nanos> busy{};  // When each began.

  model& run() {
    for (staffing plan; (started != tasks || !busy.empty()) && time < 100'000 * ms; time += ms) {
      pool_snapshot seen{.elapsed = ms, .width = width};
      arc::detail::priority_snapshot& own = seen.of[1];
      std::size_t place = 0;
      const auto ended = std::erase_if(busy, [&](nanos began) {
        if (!ends(*this, place++, time - began)) return false;
        own.briefest_completed = time - began;  // They are in order of starting.
        return true;
      });
      if (ended != 0) last_end = time;
      fill(plan.of[1].ceiling);
      own.completed = static_cast<unsigned>(ended);
      seen.threads = static_cast<unsigned>(peak);
      own.running = running(count());
      own.asleep = count() - own.running;
      own.in_line = in_line && own.asleep != 0 ? own.asleep - holders : 0;
      own.line_has_holder = own.in_line < count();
      own.backlog = started != tasks;
      plan = decide_staffing(plan, seen);
      fill(plan.of[1].ceiling);
    }
    return *this;
  }

  [[nodiscard]] unsigned count() const { return static_cast<unsigned>(busy.size()); }

  void fill(unsigned ceiling) {
    for (; started != tasks && running(count()) < width && count() < ceiling; ++started) {
      busy.push_back(time);
    }
    peak = (std::max)(peak, busy.size());
  }
};

TEST_CASE("in a model, threads are added for as long as they help, at any width") {
  const auto all = [](unsigned busy) { return busy; };
  const auto none = [](unsigned /*busy*/) { return 0U; };
  const auto lasting = [](nanos span) {
    return [span](const model& /*pool*/, std::size_t /*place*/, nanos age) { return age >= span; };
  };
  for (const unsigned width : {1U, 2U, 16U, 128U}) {
    CAPTURE(width);
    const unsigned lowest = arc::detail::lowest_ceiling(width);
    CHECK(model{width, 20 * width, all, lasting(50 * ms)}.run().peak == width);

    CHECK(model{width, 200, none, lasting(100 * ms)}.run().time <= 400 * ms);
    CHECK(model{width, 20'000, none, lasting(10 * ms)}.run().time <= 400 * ms);

    const auto gate = [](const model& pool, std::size_t /*place*/, nanos /*age*/) {
      return pool.started == pool.tasks;
    };
    CHECK(model{width, 65, none, gate}.run().time <= 65 * ms);
    CHECK(model{width, 500, none, gate, true}.run().time <= 500 * ms);

    for (const unsigned hold : {1U, 10U}) {
      const auto mutex = [hold](const model& pool, std::size_t place, nanos /*age*/) {
        return place == 0 && pool.time - pool.last_end >= hold * ms;
      };
      model convoy{width, 3000 / hold + 2 * width, none, mutex};
      CHECK(convoy.run().peak <= 2 * (lowest + hold * (std::min)(width, 4U)));
      CHECK(model{width, convoy.tasks, none, mutex, true, 1}.run().peak <= 2 * lowest);
      CHECK(convoy.time <= (convoy.tasks * hold + 1) * ms);
    }
  }
}

}  // namespace staffing_test
}  // namespace
