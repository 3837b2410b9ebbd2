// Small programs with one planted bug each. `fixed` turns a program into its corrected twin.
#pragma once

#include <blockarc/arc.hpp>
#include <blockarc/block.hpp>

#include <cstdlib>
#include <functional>
#include <string_view>

#include "testing/probes.hpp"

namespace corpus {

using program = std::function<bool(scheduler& clock, bool fixed)>;

inline constexpr std::string_view wrong_result = "the test returned false";
inline constexpr std::string_view deadlock = "deadlock";

/// BLOCKARC_TEST_ROUNDS=1000 gives each twin as many seeds as its bug may take.
inline std::uint64_t seeds_for_twins() {
  const char* wanted = std::getenv("BLOCKARC_TEST_ROUNDS");
  return wanted != nullptr ? std::strtoull(wanted, nullptr, 10) : 100;
}

/// The bug is found for the reason given and replays, and the twin passes, with that seed too.
inline void check_pair(const program& body, std::string_view reason = wrong_result) {
  bool fixed = false;
  const auto test = [&](scheduler& clock) { return body(clock, fixed); };
  const testing::exploration found = testing::hunt(1000, test);
  REQUIRE_FALSE(found.passed());
  CHECK_MESSAGE(found.reason.starts_with(reason), found.summary());
  CHECK(testing::hunt(1, test, *found.failing_seed).summary() == found.summary());
  fixed = true;
  const testing::exploration twin = testing::hunt(seeds_for_twins(), test);
  CHECK_MESSAGE(twin.passed(), twin.summary());
  CHECK(testing::hunt(1, test, *found.failing_seed).passed());
}

/// One type of task for all the programs, which would otherwise take long to compile.
using job = arc::Block<void()>;

inline void in_background(const job& work, int times = 1) {
  while (times-- != 0) queue::global().async(work);
}

}  // namespace corpus
