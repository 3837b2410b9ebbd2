// A list that only grows, so that any thread may walk it or add to it with no lock.
#pragma once

#include <blockarc/detail/atomic.hpp>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Newest first. `T` has a `T* older`, and is never freed.
template <class T>
class roster {
 public:
  struct iterator {
    T& operator*() const noexcept { return *at; }
    void operator++() noexcept { at = at->older; }
    bool operator==(const iterator& other) const noexcept = default;

    T* at;
  };

  // Sequentially consistent: whoever looks for tasks must not miss the lane of a new worker.
  void add(T& added) noexcept {
    added.older = newest_.load(std::memory_order_relaxed);
    while (!newest_.compare_exchange_weak(added.older, &added, std::memory_order_seq_cst,
                                          std::memory_order_relaxed)) {
    }
  }

  [[nodiscard]] iterator begin() const noexcept {
    return {newest_.load(std::memory_order_seq_cst)};
  }
  [[nodiscard]] iterator end() const noexcept { return {nullptr}; }

 private:
  atomic<T*> newest_{nullptr};
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
