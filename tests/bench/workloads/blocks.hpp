// The block rows, written once so that every side does the same work.
#pragma once

#include <concepts>
#include <cstddef>

#include "harness/harness.hpp"

namespace bench {

/// `adder` makes a heap closure that adds its four captured words to its argument.
/// `increment_shared` puts its argument in a variable shared with a heap closure, calls the closure
/// to increment it, and reads the variable.
template <class Side>
concept block_side = requires(std::size_t n) {
  { Side::adder(n, n, n, n)(n) } -> std::same_as<std::size_t>;
  { Side::increment_shared(n) } -> std::same_as<std::size_t>;
};

// Where calling is not the operation, a call this rare checks the closure at no measurable cost.
inline constexpr std::size_t calls_apart = 1024;

template <block_side Side>
double block_call(std::size_t size) {
  return per_operation(size, [](std::size_t n) {
    const auto block = Side::adder(1, 2, 3, 4);
    escape(&block);
    std::size_t sum = 0;
    for (std::size_t i = 0; i < n; ++i) sum += block(i);
    check(sum == sum_below(n) + 10 * n, "every call adds the captures");
  });
}

template <block_side Side>
double block_create(std::size_t size) {
  return per_operation(size, [](std::size_t n) {
    for (std::size_t i = 0; i < n; ++i) {
      const auto block = Side::adder(i, 2, 3, n);
      escape(&block);
      if (i % calls_apart == 0) check(block(1) == i + n + 6, "the block holds its captures");
    }
  });
}

template <block_side Side>
double block_copy(std::size_t size) {
  return per_operation(size, [](std::size_t n) {
    const auto original = Side::adder(1, 2, 3, 4);
    escape(&original);
    for (std::size_t i = 0; i < n; ++i) {
      const auto copy = original;
      escape(&copy);
      if (i % calls_apart == 0) check(copy(i) == i + 10, "the copy holds the captures");
    }
  });
}

template <block_side Side>
double byref_escape(std::size_t size) {
  return per_operation(size, [](std::size_t n) {
    std::size_t sum = 0;
    for (std::size_t i = 0; i < n; ++i) sum += Side::increment_shared(i);
    check(sum == sum_below(n) + n, "the frame sees every increment");
  });
}

}  // namespace bench
