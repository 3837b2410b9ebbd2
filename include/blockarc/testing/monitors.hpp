// Which task of a simulation is inside which `synchronized`.
#pragma once

#include <blockarc/testing/stacks.hpp>

#include <algorithm>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class monitors {
 public:
  struct scope {
    const void* mutex;
    const stacks::stack* task;
  };

  [[nodiscard]] bool admits(scope wanted) const noexcept {
    return std::none_of(open_.begin(), open_.end(), [&](scope each) {
      return each.mutex == wanted.mutex && each.task != wanted.task;
    });
  }

  [[nodiscard]] bool has(const void* mutex) const noexcept { return !admits({mutex, nullptr}); }

  [[nodiscard]] bool is_inside(const stacks::stack* task) const noexcept {
    return std::any_of(open_.begin(), open_.end(), [&](scope each) { return each.task == task; });
  }

  void enter(scope admitted) { open_.push_back(admitted); }

  /// A scope that is older than the simulation is not listed.
  void leave(const void* mutex) noexcept {
    const auto found =
        std::find_if(open_.begin(), open_.end(), [&](scope each) { return each.mutex == mutex; });
    if (found != open_.end()) open_.erase(found);
  }

 private:
  std::vector<scope> open_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
