// How long a seed has taken, leaving out what a busy machine or a debugger adds.
#pragma once

#include <blockarc/detail/cpu_time.hpp>

#include <cstring>
#include <ctime>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// False where the system does not tell.
inline bool is_being_debugged() noexcept {
#ifdef __linux__
  char text[512];
  constexpr char field[] = "TracerPid:\t";
  const char* at = read_small_file("/proc/self/status", text) ? std::strstr(text, field) : nullptr;
  return at != nullptr && at[sizeof field - 1] != '0';
#else
  return false;
#endif
}

/// Follows the thread that made it, and is read by another.
class stopwatch {
 public:
  /// How much of the `span` since the last call was the thread's own doing: the processor time that
  /// it had, or that other threads had while it waited, or all of it if they were all idle.
  nanos charge(nanos span) noexcept {
    const nanos used = cpu_time_of(thread_);
    const nanos own = used - std::exchange(own_, used);
    const nanos total = process_time();
    const nanos all = total - std::exchange(total_, total);
    if (used < 0) return span;
    const thread_status told = status_of(thread_);
    const bool computing =
        told == thread_status::unknown ? own > span / 50 : told == thread_status::runnable;
    if (computing) return lesser(own, span);
    return all - own > span / 50 ? lesser(all, span) : span;
  }

 private:
  static nanos process_time() noexcept {
#if BLOCKARC_DETAIL_POSIX
    std::timespec used{};
    ::clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
    return nanos{used.tv_sec} * 1000 * millisecond + used.tv_nsec;
#else
    return 0;
#endif
  }

  const system_thread thread_ = this_system_thread();
  nanos own_ = cpu_time_of(thread_);
  nanos total_ = process_time();
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
