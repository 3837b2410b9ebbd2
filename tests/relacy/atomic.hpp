// What BLOCKARC_DETAIL_ATOMIC names in the models: the layout and the named operations of
// std::atomic, each of which tells the checker where it was called.
#pragma once

#include <atomic>
#include <concepts>
#include <cstdint>
#include <type_traits>

#include "checker.hpp"

namespace checker {

template <class T>
  requires std::is_scalar_v<T>
class atomic {
  using order = std::memory_order;

 public:
  using value_type = T;
  static constexpr bool is_always_lock_free = true;

  constexpr atomic() noexcept = default;
  constexpr atomic(T value) noexcept : value_(value) {}
  atomic(const atomic&) = delete;
  atomic& operator=(const atomic&) = delete;

  T load(order how = order::seq_cst, site at = site::here()) const noexcept {
    return call(verb::load, T{}, how, at);
  }
  void store(T value, order how = order::seq_cst, site at = site::here()) noexcept {
    call(verb::store, value, how, at);
  }
  T exchange(T value, order how = order::seq_cst, site at = site::here()) noexcept {
    return call(verb::exchange, value, how, at);
  }

  T fetch_add(T value, order how = order::seq_cst, site at = site::here()) noexcept
    requires std::integral<T>
  {
    return call(verb::add, value, how, at);
  }
  T fetch_sub(T value, order how = order::seq_cst, site at = site::here()) noexcept
    requires std::integral<T>
  {
    return call(verb::subtract, value, how, at);
  }
  T fetch_and(T value, order how = order::seq_cst, site at = site::here()) noexcept {
    return call(verb::bit_and, value, how, at);
  }
  T fetch_or(T value, order how = order::seq_cst, site at = site::here()) noexcept {
    return call(verb::bit_or, value, how, at);
  }
  T fetch_xor(T value, order how = order::seq_cst, site at = site::here()) noexcept {
    return call(verb::bit_xor, value, how, at);
  }

  bool compare_exchange_strong(T& expected, T desired, order how, order on_failure,
                               site at = site::here()) noexcept {
    return compare(verb::strong, expected, desired, how, on_failure, at);
  }
  bool compare_exchange_weak(T& expected, T desired, order how, order on_failure,
                             site at = site::here()) noexcept {
    return compare(verb::weak, expected, desired, how, on_failure, at);
  }
  bool compare_exchange_strong(T& expected, T desired, order how = order::seq_cst,
                               site at = site::here()) noexcept {
    return compare(verb::strong, expected, desired, how, as_load(how), at);
  }
  bool compare_exchange_weak(T& expected, T desired, order how = order::seq_cst,
                             site at = site::here()) noexcept {
    return compare(verb::weak, expected, desired, how, as_load(how), at);
  }

 private:
  static constexpr order as_load(order how) noexcept {
    return how == order::acq_rel ? order::acquire : how == order::release ? order::relaxed : how;
  }

  static std::uint64_t encode(T value) noexcept {
    if constexpr (std::is_pointer_v<T>) {
      return reinterpret_cast<std::uintptr_t>(value);
    } else {
      return static_cast<std::uint64_t>(value) & (~std::uint64_t{0} >> (64 - 8 * sizeof(T)));
    }
  }

  static T decode(std::uint64_t bits) noexcept {
    if constexpr (std::is_pointer_v<T>) {
      return reinterpret_cast<T>(bits);
    } else {
      return static_cast<T>(bits);
    }
  }

  // Not instrumented, because the argument that it builds is of no interest.
  [[gnu::no_sanitize_thread]] outcome ask(verb what, T operand, T expected, order how,
                                          order on_failure, site at) const noexcept {
    return perform(
        {what, &value_, sizeof(T), how, at, encode(operand), encode(expected), on_failure});
  }

  T call(verb what, T operand, order how, site at) const noexcept {
    return decode(ask(what, operand, T{}, how, order::relaxed, at).found);
  }

  bool compare(verb what, T& expected, T desired, order how, order on_failure, site at) noexcept {
    const outcome result = ask(what, desired, expected, how, on_failure, at);
    if (!result.stored) expected = decode(result.found);
    return result.stored;
  }

  mutable T value_{};
};

}  // namespace checker
