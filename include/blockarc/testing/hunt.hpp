// Looking for bugs as hard as the scheduler can.
#pragma once

#include <blockarc/testing/explore.hpp>
#include <blockarc/testing/shrink.hpp>

#if BLOCKARC_DETAIL_DIAGNOSTICS
#include <blockarc/debug/cycles.hpp>
#include <blockarc/debug/leaks.hpp>
#endif

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

#if BLOCKARC_DETAIL_DIAGNOSTICS

inline std::size_t count_objects(std::uint64_t first_serial) {
  if (!has_objects_since(first_serial)) return 0;
  std::size_t total = 0;
  for (const debug::object_group& each : census_since(first_serial)) total += each.count;
  return total;
}

inline std::string describe_leaks(std::uint64_t first_serial) {
  constexpr std::size_t most_listed = 8;
  std::string text = "it leaks:";
  std::size_t listed = 0;
  for (const debug::object_group& each : leaks_since(first_serial)) {
    if (listed++ < most_listed) text += "\n  " + to_text(each);
  }
  listed = 0;
  for (const debug::cycle& each : cycles_since(first_serial)) {
    if (listed++ < most_listed) text += "\n  cycle: " + each.to_string();
  }
  return text;
}

/// A singleton that is made on first use, or a static that each run overwrites, is no leak. So a
/// run that leaves objects is repeated, and leaks only if that leaves more.
template <class Run>
run_outcome run_watching_leaks(const trial& current, Run run) {
  const std::uint64_t first_run = objects_begun();
  run_outcome outcome = run();
  const std::size_t left = outcome.failed || current.cut_short ? 0 : count_objects(first_run);
  if (left == 0) return outcome;
  const std::uint64_t second_run = objects_begun();
  outcome = run();
  if (outcome.failed || count_objects(first_run) <= left) return outcome;
  return {true, describe_leaks(second_run), nullptr};
}

#else

template <class Run>
run_outcome run_watching_leaks(const trial& /*current*/, Run run) {
  return run();
}

#endif

/// What two failures share if they are the same one: the reason, up to any detail.
inline std::string_view gist(std::string_view reason) noexcept {
  return reason.substr(0, reason.find_first_of(":;0123456789"));
}

inline testing::exploration hunt(test_ref test, std::uint64_t count, std::uint64_t first_seed) {
  trial current{true};
  const watchdog guard{current};
  const auto run = [&](std::uint64_t seed) {
    return detail::run_watching_leaks(current, [&] { return run_once(test, current, seed); });
  };
  testing::exploration result = detail::try_seeds(current, count, first_seed, run);
  if (result.passed()) return result;

  const std::uint64_t seed = *result.failing_seed;
  current.decisions.padded_length = 2 * current.decisions.taken.size() + 64;
  const auto fails = [&](const schedule& script) {
    current.decisions.script = &script;
    const run_outcome outcome = run(seed);
    return outcome.failed && gist(outcome.reason) == gist(result.reason);
  };
  const schedule shortest = detail::shrink(current.decisions, fails);
  // Last, so that whatever the test has left behind belongs to the trace. A test that does not
  // repeat itself may pass this time, and then keeps its first trace.
  current.decisions.script = &shortest;
  record_failure(result, current, run(seed));
  return result;
}

}  // namespace detail

namespace testing {

/// explore() at its strictest. Tasks also switch at every sync, lock, weak load and atomic_strong
/// access, and may be held up past a deadline. A seed also fails if a notify can never run or,
/// under diagnostics, if it leaks. A seed that fails is run again, up to 2,500 times, to
/// find a trace with few switches. `hunt(1, test, seed)` gives the same result.
template <detail::test_body F>
exploration hunt(std::uint64_t count, F&& test, std::uint64_t first_seed = 0) {
  return detail::hunt(detail::test_ref(test), count, first_seed);
}

}  // namespace testing
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
