// Running one test under many seeds.
#pragma once

#include <blockarc/testing/scheduler.hpp>
#include <blockarc/testing/watchdog.hpp>

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <exception>
#include <functional>
#include <iosfwd>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace testing {

/// What explore(), replay() or hunt() found. True if every seed passed.
struct [[nodiscard]] exploration {
  std::uint64_t runs = 0;  ///< The failing one included.
  std::optional<std::uint64_t> failing_seed;
  std::string reason;
  std::exception_ptr error;  ///< Null unless an exception was the reason.
  /// What ran under the failing seed, a line for each step: the virtual time, the queue, where the
  /// task was submitted, and each block and resume.
  std::string trace{};
  bool hunted = false;  ///< Whether this is a result of hunt().

  [[nodiscard]] bool passed() const noexcept { return !failing_seed; }
  explicit operator bool() const noexcept { return passed(); }

  /// A structured binding names the first four members.
  template <std::size_t Index>
  [[nodiscard]] auto& get() noexcept {
    return std::get<Index>(std::tie(runs, failing_seed, reason, error));
  }
  template <std::size_t Index>
  [[nodiscard]] auto& get() const noexcept {
    return std::get<Index>(std::tie(runs, failing_seed, reason, error));
  }

  /// The seed, the reason, and how to replay it: one line, or for hunt() several, which close with
  /// the end of the trace.
  [[nodiscard]] std::string summary() const {
    if (passed()) return "passed with " + std::to_string(runs) + (runs == 1 ? " seed" : " seeds");
    std::string text = "seed " + std::to_string(*failing_seed) + " failed: " + reason;
    text += hunted ? "\n" : "; ";
    detail::write_replay([&](std::string_view part) { text += part; }, hunted, *failing_seed);
    if (!hunted || trace.empty()) return text;
    const bool fits = detail::last_lines(trace, detail::journal::excerpt).data() == trace.data();
    const std::string steps = fits ? trace : detail::fold_repeats(trace);
    const std::string_view end = detail::last_lines(steps, detail::journal::excerpt);
    text += end.size() + 1 < steps.size() ? "\n  (earlier steps are in `trace`)\n" : "\n";
    return text += end;
  }

  template <class Traits>
  friend std::basic_ostream<char, Traits>& operator<<(std::basic_ostream<char, Traits>& stream,
                                                      const exploration& result) {
    return stream << result.summary();
  }
};

}  // namespace testing

namespace detail {

template <class F, class... Args>
concept test_taking = std::invocable<F&, Args...> &&
                      (std::is_void_v<std::invoke_result_t<F&, Args...>> ||
                       std::is_constructible_v<bool, std::invoke_result_t<F&, Args...>>);

template <class F>
concept test_body =
    test_taking<F, testing::scheduler&> || test_taking<F> || test_taking<F, std::uint64_t>;

template <class F, class... Args>
bool passes(F& test, Args&&... args) {
  if constexpr (std::is_void_v<std::invoke_result_t<F&, Args...>>) {
    std::invoke(test, std::forward<Args>(args)...);
    return true;
  } else {
    return static_cast<bool>(std::invoke(test, std::forward<Args>(args)...));
  }
}

struct scheduler_access {
  static simulation& of(testing::scheduler& owner) noexcept { return owner.simulation_; }
};

inline std::string reason_for([[maybe_unused]] const std::exception_ptr& error) {
#if BLOCKARC_DETAIL_EXCEPTIONS
  try {
    if (error) std::rethrow_exception(error);
  } catch (const std::exception& thrown) {
    return thrown.what();
  } catch (...) {
    return "an exception that is not a std::exception";
  }
#endif
  return "the test returned false";
}

/// A test of any of the three forms, so that what runs it is compiled once.
struct test_ref {
  template <test_body F>
  explicit test_ref(F& test) noexcept
      : makes_scheduler(!test_taking<F, testing::scheduler&> && !test_taking<F>) {
    if constexpr (std::is_function_v<F>) {
      function = reinterpret_cast<void (*)()>(&test);
    } else {
      callable = std::addressof(test);
    }
    call = [](const test_ref& erased, [[maybe_unused]] testing::scheduler* owner,
              [[maybe_unused]] std::uint64_t seed) {
      F& body = erased.as<F>();
      if constexpr (test_taking<F, testing::scheduler&>) {
        return detail::passes(body, *owner);
      } else if constexpr (test_taking<F>) {
        return detail::passes(body);
      } else {
        return detail::passes(body, std::uint64_t{seed});
      }
    };
  }

  template <class F>
  [[nodiscard]] F& as() const noexcept {
    if constexpr (std::is_function_v<F>) {
      return *reinterpret_cast<F*>(function);
    } else {
      return *static_cast<F*>(const_cast<void*>(callable));
    }
  }

  bool makes_scheduler;
  bool (*call)(const test_ref& erased, testing::scheduler* owner, std::uint64_t seed) = nullptr;
  const void* callable = nullptr;
  void (*function)() = nullptr;
};

struct run_outcome {
  bool failed = false;
  std::string reason;
  std::exception_ptr error;
};

/// A task that is paused or blocked when the test returns has yet to finish or to be unwound, and
/// may touch the test's locals as it does. So they are put well below the frames that end the seed:
/// otherwise each would overwrite the other, and a crash or a hang would replace the report.
BLOCKARC_NOINLINE inline bool call_below_gap(const test_ref& test, testing::scheduler& owner) {
  char gap[std::size_t{32} << 10];
  // Volatile, so that the gap stays and the test is not inlined beside it.
  char* const volatile start = gap;
  const volatile auto call = test.call;
  std::memset(start, 0, sizeof gap);  // find_cycles() would take what was left there for variables.
  return call(test, &owner, owner.seed());
}

inline run_outcome run_once(const test_ref& test, trial& current, std::uint64_t seed) {
  current.begin_run(seed);
  bool passed = false;
  std::exception_ptr error;
  std::string blocked;
  const auto keep_error = [&] { error = std::current_exception(); };
  if (test.makes_scheduler) {
    attempt([&] { passed = test.call(test, nullptr, seed); }, keep_error);
  } else {
    testing::scheduler owner{seed};
    simulation& simulated = scheduler_access::of(owner);
    attempt(
        [&] {
          {
            // Or what the test autoreleases would count as leaked.
            std::optional<autorelease_pool> pool;
            if (current.hunting) pool.emplace();
            passed = call_below_gap(test, owner);
          }
          if (passed) simulated.finish();
        },
        keep_error);
    // It came first, so it is more likely the cause.
    if (const std::exception_ptr escaped = simulated.take_escaped()) error = escaped;
    if (!passed && !error && current.hunting) blocked = simulated.describe_unfinished();
    if (!passed || error) simulated.mark_failed();
  }
  if (!passed || error) return {true, reason_for(error) + blocked, error};
  return {!current.finding.empty(), current.finding, nullptr};
}

/// Does nothing if the run has passed.
inline void record_failure(testing::exploration& result, const trial& run, run_outcome outcome) {
  if (!outcome.failed) return;
  result.failing_seed = run.seed.load(std::memory_order_relaxed);
  result.reason = std::move(outcome.reason);
  result.error = std::move(outcome.error);
  result.trace = run.trace.text();
}

/// Calls `run(seed)` until one fails.
template <class Run>
testing::exploration try_seeds(const trial& current, std::uint64_t count, std::uint64_t first_seed,
                               Run run) {
  testing::exploration result;
  result.hunted = current.hunting;
  while (result.runs < count && result.passed()) {
    detail::record_failure(result, current, run(first_seed + result.runs++));
  }
  return result;
}

inline testing::exploration explore(test_ref test, std::uint64_t count, std::uint64_t first_seed) {
  trial current{false};
  const watchdog guard{current};
  return detail::try_seeds(current, count, first_seed,
                           [&](std::uint64_t seed) { return run_once(test, current, seed); });
}

}  // namespace detail

namespace testing {

/// Calls `test(scheduler&)` or `test()` under a new scheduler for each of `count` seeds from
/// `first_seed` on, and then runs what it left, until one fails: by returning false, by an
/// exception from it or from a task, or by leaving a task that waits for ever. A `test(seed)` makes
/// its own scheduler. A crash, or a seed that runs for seconds, prints the seed on stderr.
template <detail::test_body F>
exploration explore(std::uint64_t count, F&& test, std::uint64_t first_seed = 0) {
  return detail::explore(detail::test_ref(test), count, first_seed);
}

/// Runs `test` exactly as explore() did with that seed.
template <detail::test_body F>
exploration replay(std::uint64_t seed, F&& test) {
  return testing::explore(1, test, seed);
}

}  // namespace testing
}  // namespace BLOCKARC_ABI
}  // namespace blockarc

template <>
struct std::tuple_size<blockarc::testing::exploration> : std::integral_constant<std::size_t, 4> {};

template <std::size_t Index>
struct std::tuple_element<Index, blockarc::testing::exploration>
    : std::remove_reference<
          decltype(std::declval<blockarc::testing::exploration&>().get<Index>())> {};
