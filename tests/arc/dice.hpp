// Repeatable random choices for the model tests.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <cstdlib>

namespace probes {

/// Seeded by BLOCKARC_SEED if that is set, else by the clock. It prints the seed at once, so that
/// a crash does not lose it.
class dice {
 public:
  dice() {
    const char* given = std::getenv("BLOCKARC_SEED");
    const auto now = std::chrono::system_clock::now().time_since_epoch().count();
    state_ = given != nullptr ? std::strtoull(given, nullptr, 10) : static_cast<std::uint64_t>(now);
    std::printf("BLOCKARC_SEED=%llu\n", static_cast<unsigned long long>(state_));
    std::fflush(stdout);
  }

  /// A number below `bound`.
  std::size_t roll(std::size_t bound) {
    state_ = state_ * 6364136223846793005U + 1442695040888963407U;
    return static_cast<std::size_t>(state_ >> 33U) % bound;
  }

  /// Dice of their own, whose copies all roll alike.
  dice fork() {
    dice other = *this;
    other.state_ = roll(SIZE_MAX);
    return other;
  }

 private:
  std::uint64_t state_;
};

}  // namespace probes
