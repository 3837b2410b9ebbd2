// All process state and all thread state, each behind one accessor.
//
// Both are constant-initialised and have no destructor, so they work before main and during exit.
// The layers above own their fields; their types are only declared here.
#pragma once

#include <blockarc/detail/address_table.hpp>
#include <blockarc/detail/entry_store.hpp>
#include <blockarc/detail/plain_vector.hpp>
#include <blockarc/detail/spin_lock.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>

#if BLOCKARC_DETAIL_DIAGNOSTICS
#include <blockarc/detail/ledger.hpp>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {

class object;
class autorelease_pool;

namespace detail {

struct weak_entry;
struct extras_entry;
struct pool_entry;
struct frame;
struct once_run;
struct trampoline;
struct slab;
struct worker;
struct runtime;
class simulator;
struct trial;
struct io_runtime;
struct futex_table;

inline constexpr std::size_t cache_line = 64;
inline constexpr unsigned stripe_bits = 7;
inline constexpr std::size_t stripe_count = std::size_t{1} << stripe_bits;

/// One slice of the side table.
struct alignas(cache_line) stripe {
  spin_lock lock;  // Guards the two fields below.
  entry_store<weak_entry> weak;
  address_table<extras_entry> extras{};
  spin_lock byref_lock;  // Guards the stack cells that hash here. Taken before any `lock`.
  atomic<std::uint32_t> wake_count{0};  // For detail/futex.hpp.
};

struct process_state {
  stripe stripes[stripe_count];

  std::atomic<std::uintptr_t> keys_issued{0};
  std::atomic<bool> fork_handlers_installed{false};
  std::atomic<bool> initial_thread_claimed{false};
  std::uint32_t generation = 1;  // Goes up in a forked child, while that has one thread.

  // detail/thread_start.hpp: the main thread's signal mask, as far as it has been seen.
  std::atomic<std::uint64_t> known_signals{0};
  std::atomic<bool> signals_are_mains{false};

  spin_lock setup_lock;  // Guards the making of the things below.
  atomic<runtime*> dispatch{nullptr};
  std::atomic<io_runtime*> io{nullptr};
  std::atomic<futex_table*> futexes{nullptr};
  bool has_exit_key = false;
  std::uintptr_t exit_key = 0;

  BLOCKARC_DIAGNOSE(ledger records;)
};

/// What a thread may have to clean up when it ends, in the order in which that happens.
enum class exit_duty : unsigned char { autorelease, slab, cache, count };

inline constexpr std::size_t cache_bin_count = 16;

struct stack_extent {
  [[nodiscard]] constexpr bool contains(std::uintptr_t position) const noexcept {
    return top - position < size;
  }

  std::uintptr_t top = 0;
  std::uintptr_t size = 0;
};

/// A thread's part of dispatch/core/slab.hpp.
struct slab_state {
  slab* open = nullptr;
  const void* queue = nullptr;  // Whose tasks the open slab takes.
  std::uint32_t bytes_used = 0;
  std::uint32_t tasks = 0;
  const void* rival = nullptr;  // The latest other queue, and how often in a row it has had a task.
  std::uint32_t rival_streak = 0;
  std::uint32_t held = 0;  // Slabs, from the oldest to the open one.
  slab* oldest = nullptr;
  slab* draining = nullptr;
  std::uint32_t disposals = 0;
};

/// A field that belongs to the running task must also be listed in testing/task_state.hpp.
struct thread_state {
  // arc/object.hpp: the allocation that make() is filling, and the header that it is to get.
  const void* making = nullptr;
  std::uint64_t making_header = 0;

  // arc/recording.hpp: the object that make() has finished and is about to hand out.
  BLOCKARC_DIAGNOSE(const object* newborn = nullptr;)
  // The serial of the object whose constructor is running, plus one; or 0.
  BLOCKARC_DIAGNOSE(std::uint64_t constructing = 0;)
  // debug/snapshot.hpp: a query is allocating, perhaps with the ledger locked.
  BLOCKARC_DIAGNOSE(bool copying_ledger = false;)

  // arc/lifetime.hpp
  unsigned destruction_depth = 0;
  std::uintptr_t destruction_start = 0;  // The place in the stack where measuring began.
  enum class stack_kind : unsigned char { unasked, outer, inner } destruction_stack = {};
  object* first_queued = nullptr;
  plain_vector<object*> queued;
  object* buried = nullptr;

  // detail/stack_room.hpp: all zero until it is needed.
  stack_extent stack;

  // arc/autorelease_pool.hpp
  plain_vector<pool_entry> autoreleased;
  autorelease_pool* innermost_pool = nullptr;

  // arc/synchronized.hpp: a testing::scheduler hears before each lock and after each unlock.
  // It answers whether the mutex is to be locked.
  bool (*on_monitor)(const void* mutex, bool entering) = nullptr;

  // detail/cache.hpp
  void* bins[cache_bin_count] = {};  // The spare allocations of each size, linked.
  std::size_t cache_room = 0;        // In bytes.
  bool cache_decided = false;

  // dispatch/
  const frame* innermost_frame = nullptr;
  const once_run* running_once = nullptr;
  trampoline* innermost_trampoline = nullptr;
  worker* as_worker = nullptr;
  simulator* simulated = nullptr;  // While this thread has a testing::scheduler.
  trial* running_trial = nullptr;  // While it is in testing::explore() or hunt().
  slab_state slabs;
  std::uint64_t serial_number = 0;
  std::uintptr_t helping_since = 0;  // Where on the stack a wait began to run tasks.
  unsigned waker_depth = 0;
  bool is_service = false;  // One of the library's threads that run no task.
  bool initial = false;

  // detail/thread_exit.hpp
  void (*exit_duties[static_cast<std::size_t>(exit_duty::count)])() noexcept = {};
  bool exiting = false;
};

BLOCKARC_DETAIL_RUNTIME process_state& this_process() noexcept;
BLOCKARC_DETAIL_RUNTIME thread_state& this_thread() noexcept;

#if defined(BLOCKARC_DEFINE_RUNTIME) || !defined(BLOCKARC_SHARED_RUNTIME)
// NOLINTBEGIN(misc-definitions-in-headers)
BLOCKARC_DETAIL_RUNTIME process_state& this_process() noexcept {
  static constinit process_state state;
  return state;
}

BLOCKARC_DETAIL_RUNTIME thread_state& this_thread() noexcept {
  static constinit thread_local thread_state state;
  return state;
}
// NOLINTEND(misc-definitions-in-headers)
#endif

#ifndef __linux__
/// Whether this thread was the first to ask. Static initialisation asks in every module, but one
/// that is loaded later may run it on any thread.
inline bool claim_initial_thread() noexcept {
  if (!this_process().initial_thread_claimed.exchange(true, std::memory_order_relaxed)) {
    this_thread().initial = true;
  }
  return this_thread().initial;
}

inline const bool loaded_on_initial_thread = claim_initial_thread();
#endif

inline stripe& stripe_for(const void* address) noexcept {
  return this_process().stripes[scatter(address_of(address)) >> (64 - stripe_bits)];
}

#if BLOCKARC_DETAIL_DIAGNOSTICS
inline ledger& this_ledger() noexcept { return this_process().records; }

// Defined ahead of every other fork handler of the library, and so the last to take its locks.
inline const bool ledger_survives_fork =
    this_ledger().guard_forks([] { this_ledger().lock(); }, [] { this_ledger().unlock(); });
#endif

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
