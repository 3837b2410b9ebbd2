// What the threads of one stress round share, and the ledger that must balance at its end.
#pragma once

namespace stress {
void maybe_yield() noexcept;
}
#define BLOCKARC_DETAIL_RACE_POINT() stress::maybe_yield()

#include <blockarc/blockarc.hpp>

#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <span>
#include <vector>

#include "support/test.hpp"

namespace stress {

namespace dispatch = blockarc::dispatch;

/// Ends the run at once, so that a debugger or a core file shows the other threads as they were.
inline void require(bool holds, const char* promise) {
  if (holds) return;
  std::fprintf(stderr, "broken promise: %s\n", promise);
  std::abort();
}

class dice {
 public:
  explicit dice(std::uint64_t seed) noexcept : state_(seed) {}

  std::uint64_t next() noexcept {
    state_ = state_ * 6364136223846793005U + 1442695040888963407U;
    return (state_ ^ (state_ >> 29)) * 0x2545F4914F6CDD1DU;
  }
  unsigned below(std::size_t limit) noexcept {
    return static_cast<unsigned>((next() >> 32) % limit);
  }
  bool one_in(unsigned odds) noexcept { return below(odds) == 0; }
  std::chrono::microseconds moment() noexcept { return std::chrono::microseconds{below(500)}; }

  template <class Range>
  auto& pick(Range& range) noexcept {
    return range[below(std::size(range))];
  }

 private:
  std::uint64_t state_;
};

/// Relaxed, so that the test's own counting orders nothing for ThreadSanitizer.
class tally {
 public:
  std::int64_t add(std::int64_t amount) noexcept {
    return value_.fetch_add(amount, std::memory_order_relaxed) + amount;
  }
  [[nodiscard]] std::int64_t get() const noexcept { return value_.load(std::memory_order_relaxed); }

 private:
  std::atomic<std::int64_t> value_{0};
};

inline tally live_nodes;

struct protocol : virtual arc::object {
  [[nodiscard]] virtual bool sound() const = 0;
};

struct node final : protocol {
  node() { live_nodes.add(1); }
  node(const node&) = delete;
  node& operator=(const node&) = delete;
  ~node() override {
    require(alive, "an object is destroyed once");
    require(itself.expired(), "weak variables are null in the destructor");
    alive = false;
    live_nodes.add(-1);
  }

  [[nodiscard]] bool sound() const override { return alive; }

  bool alive = true;
  int guarded = 0;  // By `synchronized`.
  arc::weak<node> itself{this};
  arc::strong<node> next;
};

/// A queue, and plain data that only the queue's own rules protect.
struct lane {
  dispatch::queue queue = dispatch::queue::global();
  bool serial = false;
  std::int64_t writes = 0;
  tally inside;  // Readers count 1, and a writer 1,000.
  tally writes_made;
};

struct world {
  std::array<arc::atomic_strong<node>, 4> objects;
  std::array<arc::weak<protocol>, 4> observers;
  std::array<arc::weak_block<bool()>, 2> block_observers;
  arc::association_key<arc::strong<node>> key;

  std::array<lane, 8> lanes;
  dispatch::group outstanding;  // Every task and source holds a token until its captures die.
  tally owed;                   // Tasks that were accepted and have not run.
  dispatch::semaphore turn{1};
  std::int64_t turns_taken = 0;  // Guarded by `turn`.
  tally turns_granted;
  std::array<dispatch::once_flag, 16> flags;
  std::array<int, 16> initialised{};
};

/// Whoever is performing operations: one of the round's threads, or a task.
struct actor {
  world& shared;
  dice roll;
  unsigned depth;  // 0 for a thread, which alone may wait without a time limit.

  actor child() { return {shared, dice{roll.next()}, depth + 1}; }
};

using operation = void (*)(actor&);

std::span<const operation> ownership_operations();
std::span<const operation> dispatch_operations();
std::span<const operation> io_operations();

/// Performs one operation of any kind.
void act(actor& who);

}  // namespace stress
