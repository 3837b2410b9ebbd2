// Cutting a failing schedule down to one with few switches.
#pragma once

#include <blockarc/testing/choices.hpp>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Tries to do without ever smaller stretches of `best`: first with the plainest choices in their
/// place, then with nothing. `fails(script)` runs the test, and gives the schedule that it took if
/// it failed as before, or null. The effort is bounded by counts alone, so the result replays.
template <class Fails>
schedule shrink(schedule best, Fails fails) {
  const auto departures = [](const schedule& of) {
    return of.size() - static_cast<std::size_t>(std::count(of.begin(), of.end(), 0U));
  };
  const auto trimmed = [](schedule whole) {
    while (!whole.empty() && whole.back() == 0) whole.pop_back();
    return whole;
  };
  std::size_t runs_left = std::min<std::size_t>(500, 200'000 / (best.size() + 1));
  const auto improves = [&](schedule script) {
    script = trimmed(std::move(script));
    if (runs_left == 0 || script == best) return false;
    --runs_left;
    const schedule* taken = fails(script);
    if (taken == nullptr) return false;
    script = trimmed(*taken);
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
  return best;
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
