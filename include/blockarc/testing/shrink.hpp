// Cutting a failing schedule down to one with few switches.
#pragma once

#include <blockarc/testing/choices.hpp>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Tries the schedules that begin with any choice, and after that depart from the plainest one only
/// once: a task runs for so many steps, and then another runs to its end.
template <class Fails>
std::optional<schedule> find_single_switch(const tape& last_run, std::size_t runs_left,
                                           Fails fails) {
  const std::uint32_t beginnings = last_run.options.empty() ? 0 : last_run.options.front();
  for (std::uint32_t first = 0; first < beginnings && runs_left != 0; ++first) {
    schedule script{first};
    --runs_left;
    if (fails(script)) return script;
    const schedule options = last_run.options;
    while (script.size() < options.size()) {
      const std::uint32_t count = options[script.size()];
      for (script.push_back(count - 1); script.back() != 0; --script.back()) {
        if (runs_left-- == 0) return std::nullopt;
        if (fails(script)) return script;
      }
    }
  }
  return std::nullopt;
}

/// Tries to do without ever smaller stretches of the schedule of `last_run`: first with the
/// plainest choices in their place, then with nothing. `fails(script)` runs the test, which
/// rewrites `last_run`, and says whether it failed as before. The effort is bounded by counts
/// alone, so the result replays.
template <class Fails>
schedule shrink(const tape& last_run, Fails fails) {
  const auto departures = [](const schedule& of) {
    return of.size() - static_cast<std::size_t>(std::count(of.begin(), of.end(), 0U));
  };
  const auto trimmed = [](schedule whole) {
    while (!whole.empty() && whole.back() == 0) whole.pop_back();
    return whole;
  };
  schedule best = last_run.taken;
  const std::size_t effort = std::min<std::size_t>(500, 200'000 / (best.size() + 1));
  std::size_t runs_left = effort;
  const auto improves = [&](schedule script) {
    script = trimmed(std::move(script));
    if (runs_left == 0 || script == best) return false;
    --runs_left;
    if (!fails(script)) return false;
    script = trimmed(last_run.taken);
    if (std::pair{departures(script), script.size()} >= std::pair{departures(best), best.size()}) {
      return false;
    }
    best = std::move(script);
    return true;
  };
  const auto without = [&](std::size_t first, std::size_t length, bool keep_places) {
    schedule script = best;
    const auto from = script.begin() + static_cast<std::ptrdiff_t>(first);
    const auto to = from + static_cast<std::ptrdiff_t>((std::min)(length, best.size() - first));
    keep_places ? std::fill(from, to, 0U) : static_cast<void>(script.erase(from, to));
    return script;
  };

  best = trimmed(std::move(best));
  for (bool again = true; again;) {
    again = false;
    for (std::size_t length = best.size(); length != 0; length /= 2) {
      // From the end, where a change leaves the meaning of the other choices alone.
      for (std::size_t end = best.size(); end != 0 && runs_left != 0;) {
        const std::size_t first = end > length ? end - length : 0;
        if (improves(without(first, length, true)) || improves(without(first, length, false))) {
          again = true;
        }
        end = (std::min)(first, best.size());
      }
    }
  }
  // Switches that keep two long tasks in step cannot be left out one by one.
  if (departures(best) <= 2) return best;
  return detail::find_single_switch(last_run, 4 * effort, fails).value_or(best);
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
