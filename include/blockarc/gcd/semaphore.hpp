// Semaphores.
#pragma once

#include <blockarc/dispatch/semaphore.hpp>
#include <blockarc/gcd/object.hpp>
#include <blockarc/gcd/time.hpp>

#include <cstdint>
#include <string>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

namespace exposed {

struct dispatch_semaphore_s final : state_name<semaphore_state> {
  using state_name::state_name;

  [[nodiscard]] std::string description() const override { return "a semaphore"; }
};

}  // namespace exposed

}  // namespace detail

namespace gcd {

namespace names {
using detail::dispatch_semaphore_s;
using dispatch_semaphore_t = dispatch_semaphore_s*;
}  // namespace names

/// The same object. The caller keeps its reference.
[[nodiscard]] inline dispatch::semaphore to_handle(names::dispatch_semaphore_t semaphore) {
  return detail::handle_access::wrap<dispatch::semaphore>(
      detail::required(semaphore, __func__).state);
}
[[nodiscard]] inline names::dispatch_semaphore_t from_handle(const dispatch::semaphore& semaphore) {
  return detail::referenced_name<names::dispatch_semaphore_s>(
      detail::handle_access::state(semaphore));
}

namespace names {

/// NULL if `value` is negative, or there is no memory.
[[nodiscard]] inline dispatch_semaphore_t dispatch_semaphore_create(std::intptr_t value) {
  dispatch_semaphore_t made = nullptr;
  if (value >= 0) detail::attempt([&] { made = from_handle(dispatch::semaphore(value)); }, [] {});
  return made;
}

/// Zero if it took one from the count; else the time ran out.
inline std::intptr_t dispatch_semaphore_wait(dispatch_semaphore_t semaphore,
                                             dispatch_time_t timeout) {
  detail::semaphore_state& state = detail::required(semaphore, __func__).state;
  if (timeout == DISPATCH_TIME_NOW) return detail::wait_result(state.try_wait());
  return detail::wait_result(
      detail::or_abort([&] { return state.wait(detail::decode_time(timeout)); }));
}

/// Not zero if a thread was waiting.
inline std::intptr_t dispatch_semaphore_signal(dispatch_semaphore_t semaphore) {
  detail::semaphore_state& state = detail::required(semaphore, __func__).state;
  return detail::or_abort([&] { return state.signal(); }) ? 1 : 0;
}

inline std::intptr_t dispatch_wait(dispatch_semaphore_t semaphore, dispatch_time_t timeout) {
  return dispatch_semaphore_wait(semaphore, timeout);
}

}  // namespace names
}  // namespace gcd
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
