// Lets a wait for the future of a submit() run other tasks.
//
// The standard has no hook for that. libstdc++ has two, for the sake of std::async: virtual
// functions of the shared state, which it calls before it sleeps.
#pragma once

#include <blockarc/testing/waits.hpp>

#include <chrono>
#include <future>
#include <memory>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Returns at once outside a simulation, and while that is itself asking whether a wait can end.
using future_wait = void (*)(simulated_wait& wait);

#ifdef __GLIBCXX__

inline constexpr bool can_hook_futures = true;

class hooked_future_state final : public std::__future_base::_State_base {
 public:
  explicit hooked_future_state(future_wait block) noexcept : block_(block) {}

 private:
  static bool is_ready(const void* erased) noexcept {
    auto* state = static_cast<hooked_future_state*>(const_cast<void*>(erased));
    return state->wait_for(std::chrono::seconds(0)) == std::future_status::ready;
  }

  void await(wait_purpose purpose) const {
    simulated_wait record{purpose, true, end_of_time, is_ready, this};
    block_(record);
  }

  // NOLINTBEGIN(bugprone-reserved-identifier)
  void _M_complete_async() override { await(wait_purpose::event); }

  // Asked by a timed wait, which does not tell for how long.
  bool _M_is_deferred_future() const override {
    await(wait_purpose::chance);
    return false;
  }
  // NOLINTEND(bugprone-reserved-identifier)

  future_wait block_;
};

/// Every std::promise begins with the pointer to its state, which the library's ABI fixes.
inline void hook_future(void* unused_promise, future_wait block) {
  using state_pointer = std::shared_ptr<std::__future_base::_State_base>;
  static_assert(sizeof(std::promise<int>) == sizeof(state_pointer) + sizeof(void*));
  *static_cast<state_pointer*>(unused_promise) = std::make_shared<hooked_future_state>(block);
}

#else

inline constexpr bool can_hook_futures = false;

inline void hook_future(void* /*unused_promise*/, future_wait /*block*/) noexcept {}

#endif

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
