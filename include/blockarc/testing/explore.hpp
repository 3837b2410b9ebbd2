// Running one test under many seeds.
#pragma once

#include <blockarc/testing/scheduler.hpp>

#include <concepts>
#include <cstdint>
#include <exception>
#include <functional>
#include <iosfwd>
#include <optional>
#include <string>
#include <type_traits>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace testing {

/// What explore() or replay() found. True if every seed passed.
struct [[nodiscard]] exploration {
  std::uint64_t runs = 0;  ///< The failing one included.
  std::optional<std::uint64_t> failing_seed;
  std::string reason;
  std::exception_ptr error;  ///< Null unless an exception was the reason.

  [[nodiscard]] bool passed() const noexcept { return !failing_seed; }
  explicit operator bool() const noexcept { return passed(); }

  /// One line: the seed, the reason, and how to replay it.
  [[nodiscard]] std::string summary() const {
    if (passed()) return "passed with " + std::to_string(runs) + (runs == 1 ? " seed" : " seeds");
    const std::string seed = std::to_string(*failing_seed);
    return "seed " + seed + " failed: " + reason + "; run it again with testing::replay(" + seed +
           ", test)";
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

/// Whether the test passed. If not, `error` gets the exception, if there was one.
template <class F>
bool run_seed(F& test, std::uint64_t seed, std::exception_ptr& error) {
  bool passed = false;
  const auto keep_error = [&] { error = std::current_exception(); };
  if constexpr (test_taking<F, testing::scheduler&> || test_taking<F>) {
    testing::scheduler owner{seed};
    simulation& simulated = scheduler_access::of(owner);
    attempt(
        [&] {
          if constexpr (test_taking<F, testing::scheduler&>) {
            passed = detail::passes(test, owner);
          } else {
            passed = detail::passes(test);
          }
          if (passed) simulated.run(wait_purpose::all_done);
        },
        keep_error);
    // It came first, so it is more likely the cause.
    if (const std::exception_ptr escaped = simulated.take_escaped()) error = escaped;
    if (!passed || error) simulated.mark_failed();
  } else {
    attempt([&] { passed = detail::passes(test, std::uint64_t{seed}); }, keep_error);
  }
  return passed && !error;
}

}  // namespace detail

namespace testing {

/// Calls `test(scheduler&)` or `test()` under a new scheduler for each of `count` seeds from
/// `first_seed` on, and then runs what it left, until one fails: by returning false, by an
/// exception from it or from a task, or by leaving a task that waits for ever. A `test(seed)` makes
/// its own scheduler.
template <detail::test_body F>
exploration explore(std::uint64_t count, F&& test, std::uint64_t first_seed = 0) {
  exploration result;
  while (result.runs < count) {
    const std::uint64_t seed = first_seed + result.runs++;
    if (detail::run_seed(test, seed, result.error)) continue;
    result.failing_seed = seed;
    result.reason = detail::reason_for(result.error);
    break;
  }
  return result;
}

/// Runs `test` exactly as explore() did with that seed.
template <detail::test_body F>
exploration replay(std::uint64_t seed, F&& test) {
  return testing::explore(1, test, seed);
}

}  // namespace testing
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
