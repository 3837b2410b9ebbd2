// What the tests of the scheduler share.
#pragma once

#include "support/test.hpp"

#include <blockarc/testing.hpp>

#include <chrono>
#include <cstdint>
#include <set>
#include <string>
#include <vector>

namespace dispatch = blockarc::dispatch;
namespace testing = blockarc::testing;
using namespace std::chrono_literals;
using dispatch::queue;
using testing::scheduler;

namespace probes {

using orders = std::set<std::string>;

inline constexpr bool one_stack = !scheduler::has_separate_stacks;

/// A task that adds a letter to the log.
inline auto note(std::string& log, char letter) {
  return [&log, letter] { log += letter; };
}

template <class Scenario>
std::string log_of(std::uint64_t seed, Scenario scenario) {
  std::string log;
  scheduler clock{seed};
  clock.set_overtaking(true);
  scenario(log);
  clock.run_until_idle();
  return log;
}

/// Every log that some seed gives.
template <class Scenario>
orders orders_of(Scenario scenario, std::uint64_t seeds = 150) {
  orders seen;
  blockarc::detail::stack_keeper for_speed;
  for (std::uint64_t seed = 0; seed < seeds; ++seed) seen.insert(log_of(seed, scenario));
  return seen;
}

template <class Test>
void for_each_seed(Test test, std::uint64_t seeds = 15) {
  blockarc::detail::stack_keeper for_speed;
  for (std::uint64_t seed = 0; seed < seeds; ++seed) {
    CAPTURE(seed);
    scheduler clock{seed};
    clock.set_overtaking(true);
    test(clock);
  }
}

/// A group that is never left is never freed. This leaves those that it was shown, without being a
/// handle to them meanwhile.
class group_janitor {
 public:
  group_janitor() = default;
  group_janitor(const group_janitor&) = delete;
  group_janitor& operator=(const group_janitor&) = delete;

  ~group_janitor() {
    const scheduler drops_the_notifications;
    for (const auto& each : groups_) {
      const auto group = each.lock();
      while (group && group->awaits_leave()) group->leave(state::manual);
    }
  }

  dispatch::group make_group() {
    dispatch::group made;
    groups_.emplace_back(&blockarc::detail::handle_access::state(made));
    return made;
  }

 private:
  using state = blockarc::detail::group_state;

  std::vector<blockarc::weak<state>> groups_;
};

}  // namespace probes
