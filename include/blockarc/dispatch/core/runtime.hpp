// The dispatch layer's part of the process state. roots.hpp makes it, with the first queue.
#pragma once

#include <blockarc/block/block.hpp>
#include <blockarc/dispatch/core/diversion.hpp>
#include <blockarc/dispatch/core/frame.hpp>
#include <blockarc/dispatch/core/timers.hpp>
#include <blockarc/dispatch/core/waker_slot.hpp>
#include <blockarc/dispatch/pool/monitor.hpp>
#include <blockarc/dispatch/pool/recruiting.hpp>
#include <blockarc/dispatch/pool/worker.hpp>

#include <atomic>
#include <cstdint>
#include <exception>
#include <mutex>
#include <string_view>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct blocked_sync;

/// A Block that any thread may replace or call.
template <class Signature>
class shared_block {
 public:
  [[nodiscard]] Block<Signature> load() const noexcept {
    const spin_guard guard{lock_};
    return block_;
  }

  Block<Signature> exchange(Block<Signature> replacement) noexcept {
    const spin_guard guard{lock_};
    block_.swap(replacement);
    return replacement;
  }

  void after_fork() noexcept { lock_.unlock(); }

 private:
  mutable spin_lock lock_;
  Block<Signature> block_;
};

inline constexpr unsigned default_max_threads = 512;
inline constexpr std::uint64_t initial_thread_number = 1;

enum class stop_request : unsigned char { none, after_ready_work, at_once };

struct runtime {
  runtime(unsigned cpus, bool (*has_serial_work)(task&) noexcept) noexcept
      : processors(cpus),
        workers({cpus, default_max_threads}, cpus,
                {{global_frames, global_frames + 1, global_frames + 2, global_frames + 3},
                 has_serial_work}) {}

  /// Submits to a global queue.
  void post(task* item, unsigned priority) noexcept {
    if (!diverted.takes(item, priority)) workers.post(item, priority);
  }

  timer_service& timers(clock_kind clock) noexcept {
    if (clock == clock_kind::simulated) return simulated_timers;
    return clock == clock_kind::wall ? wall_timers : steady_timers;
  }

  // Goes up when a queue is suspended or retargeted, or run_main() is to stop. Every turn then
  // checks whether it may go on. A flag in the queue would share a cache line with its producers.
  atomic<std::uint32_t> interruptions{0};

  const unsigned processors;
  diversion diverted;
  frame global_frames[priority_count];
  frame main_frame;

  pool workers;
  timer_service steady_timers{clock_kind::steady};
  timer_service wall_timers{clock_kind::wall};
  timer_service simulated_timers{clock_kind::simulated};

  std::atomic<std::uint64_t> threads_numbered{initial_thread_number};
  std::atomic<std::uint64_t> main_thread{initial_thread_number};
  atomic<stop_request> main_stop{stop_request::none};
  parker main_wakeup;
  waker_slot main_waker;
  shared_block<void(std::exception_ptr, std::string_view)> exception_handler;

  // Guards `blocked_syncs`, and keeps every queue's target as it is. Taken before a queue's lock.
  std::mutex graph_lock;
  blocked_sync* blocked_syncs = nullptr;
};

/// Null until the first queue has been made. The acquire pairs with the store that publishes it.
inline runtime* runtime_if_started() noexcept {
  return this_process().dispatch.load(std::memory_order_acquire);
}

/// For callers that have a queue.
inline runtime& this_runtime() noexcept { return *runtime_if_started(); }

/// Unlike a thread's address or system identity, its number is never reused.
inline std::uint64_t this_thread_number() noexcept {
  std::uint64_t& number = this_thread().serial_number;
  if (number == 0) [[unlikely]] {
    number = is_initial_thread()
                 ? initial_thread_number
                 : this_runtime().threads_numbered.fetch_add(1, std::memory_order_relaxed) + 1;
  }
  return number;
}

inline bool on_main_thread() noexcept {
  return this_thread_number() == this_runtime().main_thread.load(std::memory_order_relaxed);
}

/// Call inside a catch clause: hands the exception to the handler.
BLOCKARC_COLD inline void report_exception([[maybe_unused]] std::string_view label) noexcept {
#if BLOCKARC_DETAIL_EXCEPTIONS
  const auto handler = this_runtime().exception_handler.load();
  if (simulator_takes_exception(static_cast<bool>(handler))) return;
  if (handler) return handler(std::current_exception(), label);
  const auto print = [&](const char* what) {
    std::fprintf(stderr, "blockarc: an exception escaped a task on queue \"%.*s\": %s\n",
                 static_cast<int>(label.size()), label.data(), what);
  };
  try {
    throw;
  } catch (const std::exception& error) {
    print(error.what());
  } catch (...) {
    print("not a std::exception");
  }
#endif
  std::terminate();
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
