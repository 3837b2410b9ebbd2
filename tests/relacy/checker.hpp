// Runs a model under Relacy. Only checker.cpp sees Relacy itself, whose headers redefine much of
// the language.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

namespace checker {

inline constexpr int most_threads = 8;

/// As a default argument, this names the caller.
struct site {
  static constexpr site here(const char* file = __builtin_FILE(),
                             const char* function = __builtin_FUNCTION(),
                             unsigned line = __builtin_LINE()) {
    return {file, function, line};
  }

  const char* file = "";
  const char* function = "";
  unsigned line = 0;
};

enum class verb { load, store, exchange, add, subtract, bit_and, bit_or, bit_xor, strong, weak };

const char* name_of(verb what);

/// One atomic operation. `strong` and `weak` are the compare-exchanges.
struct operation {
  verb what;
  const volatile void* address;
  std::size_t size;
  std::memory_order order;
  site at{};
  std::uint64_t operand = 0;
  std::uint64_t expected = 0;
  std::memory_order on_failure = std::memory_order_relaxed;
};

struct outcome {
  std::uint64_t found;
  bool stored;
};

/// A small program that uses the library on a few threads.
struct model {
  /// Registers the model. `runs` is the number of schedules to try.
  model(const char* name, void (*body)(), unsigned runs);

  const char* name;
  void (*body)();
  unsigned runs;
};

// ---- For the driver.

/// Returns if `runs` schedules pass, and otherwise exits with 1. `edit` sees each operation first,
/// and may change its orders. `failed` is told why, and `verbose` prints the steps that led there.
void explore(const model& subject, unsigned runs, void (*edit)(operation&),
             void (*failed)(const char* why), bool verbose);

// ---- For the models, and for what stands in for the system.

/// Whether the caller is a model, or the library under one.
bool in_model();

/// Defined with the models: gives the library the state of a new process.
void reset_library();

outcome perform(operation step);

/// A plain access by the instruction before `code`. Fails on a race, or if the memory was freed.
void access(const volatile void* address, std::size_t size, bool writes, const void* code);

/// A heap that reuses nothing within a run. Freeing counts as a write. `release` returns false for
/// memory from elsewhere.
void* allocate(std::size_t size, std::size_t alignment);
bool release(void* memory, const void* code);

/// Negative if the run has had `most_threads`. A thread that is left when the
/// model returns is abandoned where it is.
int start_thread(void* (*body)(void*), void* argument);
void join_thread(int thread);
int current_thread();
void yield();

/// Lets the other threads run for a while, or not at all.
void dawdle();

/// A number below `count`, chosen anew in each run.
unsigned choose(unsigned count);

void expect(bool holds, const char* expectation, site at = site::here());

/// Nanoseconds on a clock that moves only when it is read, or when a sleep times out.
std::int64_t now();

/// While this is false, no sleep times out, and so no timeout can make up for a lost wake-up.
void allow_timeouts(bool allowed);

/// While this is false, the library cannot start a thread.
void allow_new_threads(bool allowed);
bool new_threads_allowed();

/// A futex that orders no memory, and may wake for no reason. A negative `until` is no limit.
void sleep_on(const void* word, std::uint32_t expected, std::uint32_t bits, std::int64_t until);
void wake(const void* word, std::uint32_t bits);

}  // namespace checker
