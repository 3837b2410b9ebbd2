// Where tasks are submitted: a stack that any thread adds to with one compare-and-swap, so that a
// submitter who loses its processor holds nobody up. One consumer at a time takes them all.
//
// While there is no task, the consumer may leave a token. The next submitter gets it, and so knows
// that it is the one to call for attention.
#pragma once

#include <blockarc/detail/address_table.hpp>
#include <blockarc/detail/atomic.hpp>
#include <blockarc/dispatch/pool/task.hpp>

#include <cstdint>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class task_inbox {
 public:
  task_inbox() noexcept = default;
  explicit task_inbox(task* left) noexcept : word_(address_of(left) | token) {}

  /// Returns the token, if it was here. The swap is the last access to the inbox and to `item`.
  /// It publishes the task to take(), and is one side of the handshakes in backlog.hpp.
  task* push(task* item) noexcept {
    std::uintptr_t word = word_.load(std::memory_order_relaxed);
    do {
      item->next = newest_in(word);
    } while (!word_.compare_exchange_weak(word, address_of(item) | (item->next ? several : 0),
                                          std::memory_order_seq_cst, std::memory_order_relaxed));
    return (word & token) != 0 ? pointer_at<task>(word - token) : nullptr;
  }

  [[nodiscard]] bool has_tasks() const noexcept {
    return newest_in(word_.load(std::memory_order_seq_cst)) != nullptr;
  }

  /// A hint.
  [[nodiscard]] bool has_several() const noexcept {
    return (word_.load(std::memory_order_relaxed) & several) != 0;
  }

  // The rest is for the consumer.

  /// Oldest first. There must be tasks. The acquire pairs with push(), and the release with a
  /// has_tasks() that finds them gone.
  /// `note` is called with each.
  template <class Note>
  task_list take(Note note) noexcept {
    task_list taken;
    task* each = newest_in(word_.exchange(0, std::memory_order_acq_rel));
    while (each != nullptr) {
      note(*each);
      taken.push_front(std::exchange(each, each->next));
    }
    return taken;
  }

  /// False if there are tasks. The release pairs with the push() that gets the token.
  bool leave_token(task* left) noexcept {
    std::uintptr_t none = 0;
    return word_.compare_exchange_strong(none, address_of(left) | token, std::memory_order_release,
                                         std::memory_order_relaxed);
  }

  [[nodiscard]] bool has_token() const noexcept {
    return (word_.load(std::memory_order_relaxed) & token) != 0;
  }

  /// False if it is not here.
  bool take_token() noexcept {
    std::uintptr_t word = word_.load(std::memory_order_relaxed);
    return (word & token) != 0 && word_.compare_exchange_strong(word, 0, std::memory_order_relaxed);
  }

 private:
  static constexpr std::uintptr_t token = 1;
  static constexpr std::uintptr_t several = 2;

  static task* newest_in(std::uintptr_t word) noexcept {
    return (word & token) != 0 ? nullptr : pointer_at<task>(word & ~several);
  }

  atomic<std::uintptr_t> word_{0};  // The newest task or the token, with the bits above.
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
