// Where groups were entered and what waits for them, to explain one that never empties.
#pragma once

#include <blockarc/arc/weak.hpp>
#include <blockarc/dispatch/core/group_state.hpp>
#include <blockarc/testing/journal.hpp>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class open_groups {
 public:
  /// Before the count goes up. If the place is not known, `within` is that of the running task.
  void enter(const group_state& group, site at, site within) {
    record& known = record_of(group);
    if (group.entries() == 0) known.places.clear();
    const place wanted{at.file != nullptr ? at : within, at.file != nullptr, 0};
    auto found = std::find_if(known.places.begin(), known.places.end(), [&](const place& each) {
      return each.at.file == wanted.at.file && each.at.line == wanted.at.line &&
             each.exact == wanted.exact;
    });
    if (found == known.places.end()) found = known.places.insert(found, wanted);
    ++found->times;
  }

  void await(const group_state& group, const task* item, site submitted) {
    notifications_[item] = {&group, record_of(group).number, ++numbers_, submitted};
  }

  void start(const task* item) noexcept { notifications_.erase(item); }

  [[nodiscard]] bool has_notifications() const noexcept { return !notifications_.empty(); }

  /// A clause for each of the first few groups that have been entered and are not empty.
  [[nodiscard]] std::string describe() const {
    std::map<std::uint64_t, std::string> by_age;
    for (const auto& [address, each] : groups_) {
      const strong<const group_state> group = each.lock();
      if (!group || group->entries() == 0 || each.places.empty()) continue;
      by_age[each.number] = "; a group " + describe(*group, each);
      if (by_age.size() > most_listed) by_age.erase(by_age.rbegin()->first);
    }
    std::string text;
    for (const auto& each : by_age) text += each.second;
    return text;
  }

  /// Why the oldest such notify can never run, given that no task can; or nothing. A timer might
  /// yet do anything, except leave a group to which no handle is left.
  [[nodiscard]] std::string stuck_notification(bool timers_set) const {
    std::string text;
    std::uint64_t oldest = ~std::uint64_t{0};
    for (const auto& [item, each] : notifications_) {
      const record& known = groups_.at(each.group);
      const strong<const group_state> group =
          known.number == each.group_number ? known.lock() : nullptr;
      const bool open = group && group->entries() != 0;
      if (each.number > oldest || (timers_set && !(open && is_abandoned(*group, known)))) continue;
      oldest = each.number;
      text = each.submitted.file != nullptr ? "the notify at " + to_text(each.submitted)
                                            : std::string("a notify");
      text += " can never run: ";
      text += open ? "its group " + describe(*group, known) : "its queue is suspended";
    }
    return text;
  }

 private:
  static constexpr std::size_t most_listed = 4;

  struct place {
    site at;
    bool exact;
    std::uint64_t times;
  };

  struct record {
    [[nodiscard]] strong<const group_state> lock() const {
      const no_switching still;
      return group.lock();
    }

    weak<const group_state> group;
    std::uint64_t number = 0;
    std::vector<place> places;  // Since it was last empty.
  };

  struct notification {
    const group_state* group;
    std::uint64_t group_number;
    std::uint64_t number;
    site submitted;
  };

  record& record_of(const group_state& group) {
    record& known = groups_[&group];
    if (!known.lock()) known = {&group, ++numbers_, {}};
    return known;
  }

  // The two counts are the caller's, and the one that a group has of itself until it is empty. A
  // token needs no handle to leave with, and nor does C, whose entries have no exact place.
  static bool is_abandoned(const group_state& group, const record& known) noexcept {
    const auto exact = [](const place& each) { return each.exact; };
    return header::count(header_of(&group).load(std::memory_order_relaxed)) == 2 &&
           group.awaits_leave() && std::all_of(known.places.begin(), known.places.end(), exact);
  }

  static std::string describe(const group_state& group, const record& known) {
    std::string text = "has a count of " + std::to_string(group.entries());
    for (const place& each : known.places) {
      text += &each == known.places.data() ? ", and was entered " : " and ";
      if (each.times != 1) text += std::to_string(each.times) + " times ";
      if (each.at.file == nullptr) {
        text += "through a C name or a pointer";
      } else {
        text += (each.exact ? "at " : "by the task from ") + to_text(each.at);
      }
    }
    return text;
  }

  std::map<const group_state*, record> groups_;
  std::map<const task*, notification> notifications_;  // Those that have not started.
  std::uint64_t numbers_ = 0;                          // Addresses would not replay.
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
