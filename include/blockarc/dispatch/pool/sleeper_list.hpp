// A line of sleeping threads, linked through entries on their stacks.
#pragma once

#include <blockarc/detail/parker.hpp>

#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct sleeper {
  parker wakeup;
  sleeper* next = nullptr;
  sleeper* previous = nullptr;
};

/// Oldest first. Its owner's lock guards it. `Entry` has the fields of a sleeper.
template <class Entry>
class basic_sleeper_list {
 public:
  [[nodiscard]] Entry* oldest() const noexcept { return first_; }

  /// Takes linear time.
  [[nodiscard]] bool contains(const Entry& sought) const noexcept {
    const Entry* each = first_;
    while (each != nullptr && each != &sought) each = each->next;
    return each != nullptr;
  }

  void add(Entry& added) noexcept {
    added.next = nullptr;
    added.previous = last_;
    (last_ != nullptr ? last_->next : first_) = &added;
    last_ = &added;
  }

  void remove(Entry& removed) noexcept {
    (removed.previous != nullptr ? removed.previous->next : first_) = removed.next;
    (removed.next != nullptr ? removed.next->previous : last_) = removed.previous;
  }

  /// For a list that has been taken from its owner, so that no lock is held.
  void wake_all() const noexcept {
    // The link is read first: a sleeper may be gone as soon as it has its notice.
    for (Entry* each = first_; each != nullptr;) std::exchange(each, each->next)->wakeup.unpark();
  }

 private:
  Entry* first_ = nullptr;
  Entry* last_ = nullptr;
};

using sleeper_list = basic_sleeper_list<sleeper>;

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
