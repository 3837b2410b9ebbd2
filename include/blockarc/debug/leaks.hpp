// Which objects are alive, and which of them a scope has left behind.
#pragma once

#include <blockarc/debug/holders.hpp>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <ostream>
#include <string>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace debug {

/// The live objects of one type; or the live blocks that were made in one place.
struct object_group {
  std::string type;       ///< As written: `Controller`, `std::string`, `Block`, `byref`.
  std::size_t count = 0;  ///< How many there are.
  std::size_t size = 0;   ///< The bytes of all of them, less what their members allocate.
  std::string location;   ///< For blocks, such as `controller.cpp:42`; otherwise empty.
  std::string file;       ///< The same, with the path that the compiler was given.
  unsigned line = 0;
  /// From leaks(), a few holders of those that are in no cycle: `a static variable -> Cache`.
  std::vector<std::string> held_by{};

  /// A structured binding names the first six members.
  template <std::size_t Index>
  [[nodiscard]] auto& get() noexcept {
    return std::get<Index>(std::tie(type, count, size, location, file, line));
  }
  template <std::size_t Index>
  [[nodiscard]] auto& get() const noexcept {
    return std::get<Index>(std::tie(type, count, size, location, file, line));
  }

  /// Leaves `held_by` aside.
  bool operator==(const object_group& other) const noexcept {
    return std::tie(type, count, size, location, file, line) ==
           std::tie(other.type, other.count, other.size, other.location, other.file, other.line);
  }
};

}  // namespace debug

namespace detail {

inline std::string to_text(const debug::object_group& group) {
  std::string text = std::to_string(group.count) + " x " + caption(group.type, group.location) +
                     ", " + std::to_string(group.size) + " bytes";
  for (const std::string& each : group.held_by) {
    text += (&each == group.held_by.data() ? ", held by " : " and by ") + each;
  }
  return text;
}

}  // namespace detail

namespace debug {

/// Writes `2 x Block (controller.cpp:42), 48 bytes`, and then what holds them.
inline std::ostream& operator<<(std::ostream& stream, const object_group& group) {
  return stream << detail::to_text(group);
}

/// Writes a line for each.
inline std::ostream& operator<<(std::ostream& stream, const std::vector<object_group>& groups) {
  for (const object_group& each : groups) stream << each << '\n';
  return stream;
}

}  // namespace debug

namespace detail {

inline std::vector<debug::object_group> groups_in(
    const ownership_graph& graph, std::uint64_t serial,
    std::vector<std::vector<std::string>> holders = {}) {
  std::vector<debug::object_group> by_label;
  by_label.reserve(graph.labels.size());
  for (const label& each : graph.labels) {
    by_label.push_back(
        {each.type, 0, 0, short_location(each.file, each.line), each.file, each.line});
    if (!holders.empty()) by_label.back().held_by = std::move(holders[by_label.size() - 1]);
  }
  for (const ownership_graph::node& each : graph.nodes) {
    if (each.serial < serial || !each.listed) continue;
    ++by_label[each.label].count;
    by_label[each.label].size += each.size;
  }

  // Several types may go by one name.
  const auto key = [](const auto& group) { return std::tie(group.type, group.file, group.line); };
  std::sort(by_label.begin(), by_label.end(),
            [&](const auto& a, const auto& b) { return key(a) < key(b); });
  std::vector<debug::object_group> groups;
  for (debug::object_group& each : by_label) {
    if (each.count == 0) continue;
    if (groups.empty() || key(groups.back()) != key(each)) {
      groups.push_back(std::move(each));
    } else {
      groups.back().count += each.count;
      groups.back().size += each.size;
      if (groups.back().held_by.empty()) groups.back().held_by = std::move(each.held_by);
    }
  }
  return groups;
}

inline std::vector<debug::object_group> census_since(std::uint64_t serial) {
  return groups_in(current_graph(inquiry::census), serial);
}

/// The heap is read only if there is something to explain.
inline std::vector<debug::object_group> leaks_since(std::uint64_t serial) {
  if (census_since(serial).empty()) return {};
  wipe_dead_frames();
  const holder_search search{current_graph(inquiry::holders)};
  return groups_in(search.graph(), serial, search.by_label(serial));
}

}  // namespace detail

namespace debug {

/// Every object, heap block and heap byref that is alive, by type and then by place.
[[nodiscard]] inline std::vector<object_group> live_objects() { return detail::census_since(0); }

/// Marks a moment. Scopes may nest and overlap, and their end does nothing.
class leak_scope {
 public:
  leak_scope() noexcept : first_(detail::objects_begun()) {}

  /// As live_objects(), for what any thread has made since the scope began, and with what holds
  /// it. It calls no hook.
  [[nodiscard]] std::vector<object_group> leaks() const { return detail::leaks_since(first_); }

 private:
  std::uint64_t first_;
};

}  // namespace debug
}  // namespace BLOCKARC_ABI
}  // namespace blockarc

template <>
struct std::tuple_size<blockarc::debug::object_group> : std::integral_constant<std::size_t, 6> {};

template <std::size_t Index>
struct std::tuple_element<Index, blockarc::debug::object_group>
    : std::remove_reference<decltype(std::declval<blockarc::debug::object_group&>().get<Index>())> {
};
