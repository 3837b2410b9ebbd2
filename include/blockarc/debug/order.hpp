// Sorting by an integer key in linear time.
#pragma once

#include <blockarc/detail/config.hpp>

#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct keyed_index {
  std::uint64_t key;
  std::size_t index;
};

/// The indices of `items`, ordered by `key(item)`. A stable radix sort.
template <class Item, class Key>
std::vector<keyed_index> order_by(const std::vector<Item>& items, Key key) {
  constexpr unsigned digit_bits = 11;
  constexpr std::size_t digit_mask = (std::size_t{1} << digit_bits) - 1;
  const std::size_t count = items.size();
  std::vector<keyed_index> order(count);
  std::vector<keyed_index> spare(count);
  std::uint64_t varying = 0;
  for (std::size_t index = 0; index < count; ++index) {
    order[index] = {key(items[index]), index};
    varying |= order[index].key ^ order[0].key;
  }
  for (unsigned shift = 0; shift < 64; shift += digit_bits) {
    if (((varying >> shift) & digit_mask) == 0) continue;
    std::vector<std::size_t> starts(digit_mask + 1);
    std::size_t* const start = starts.data();
    const keyed_index* const from = order.data();
    keyed_index* const to = spare.data();
    for (std::size_t at = 0; at < count; ++at) ++start[(from[at].key >> shift) & digit_mask];
    std::size_t total = 0;
    for (std::size_t& each : starts) total += std::exchange(each, total);
    for (std::size_t at = 0; at < count; ++at) {
      to[start[(from[at].key >> shift) & digit_mask]++] = from[at];
    }
    order.swap(spare);
  }
  return order;
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
