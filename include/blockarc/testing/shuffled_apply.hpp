// A parallel apply whose indices come in an order that the seed picks.
#pragma once

#include <blockarc/dispatch/core/apply.hpp>
#include <blockarc/testing/choices.hpp>
#include <blockarc/testing/fiber.hpp>

#include <cstddef>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

// The width is fixed, so that a seed does not depend on the machine. Very many indices are
// rotated rather than shuffled, and run in stretches, to bound the memory and the time.
inline void shuffled_apply(choices& seeded, std::size_t count, range_body body) {
  constexpr std::size_t width = 8;
  constexpr std::size_t most_shuffled = 65536;
  const bool in_order = serialised(this_thread().innermost_frame);
  const bool shuffled = !in_order && count <= most_shuffled;
  const std::vector<std::size_t> order = seeded.permutation(shuffled ? count : 0);
  const std::size_t pivot = in_order ? 0 : seeded.below(count);
  const auto stretch = [&](std::size_t first, std::size_t last) {
    for (std::size_t place = first; place != last; ++place) {
      if (place == first || count <= most_shuffled) allow_overtaking();
      const std::size_t rotated = place < pivot ? place + (count - pivot) : place - pivot;
      const std::size_t index = shuffled ? order[place] : rotated;
      body(index, index + 1);
    }
  };
  apply_in_parallel(count, stretch, fiber::available ? width : 1);
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
