// Tells a blocked thread from a busy one, by the processor time that it uses and by what the system
// says of it.
#pragma once

#include <blockarc/detail/bounds.hpp>
#include <blockarc/detail/deadline.hpp>
#include <blockarc/detail/threads.hpp>

#include <cstdint>
#include <ctime>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Negative if the system cannot tell.
inline nanos cpu_time_of([[maybe_unused]] system_thread thread) noexcept {
#if defined(_WIN32)
  constexpr unsigned long query_limited_information = 0x0800;
  void* const handle = ::OpenThread(query_limited_information, 0, thread);
  if (handle == nullptr) return -1;
  nanos times[4] = {};  // Creation, exit, kernel and user, each laid out as a FILETIME.
  const auto at = [&](int index) { return reinterpret_cast<::_FILETIME*>(&times[index]); };
  const bool known = ::GetThreadTimes(handle, at(0), at(1), at(2), at(3)) != 0;
  ::CloseHandle(handle);
  return known ? (times[2] + times[3]) * 100 : -1;
#elif BLOCKARC_DETAIL_THREAD_CLOCKS
  std::timespec used{};
  if (thread == 0 || ::clock_gettime(cpu_clock_of(thread), &used) != 0) return -1;
  return nanos{used.tv_sec} * 1000 * millisecond + used.tv_nsec;
#else
  return -1;
#endif
}

/// Judges one thread from its processor time alone, for systems that say no more.
class cpu_meter {
 public:
  /// Windows charges time in ticks of 15.6 ms, so a busy thread is charged at least twice in this.
  static constexpr nanos window = 32 * millisecond;

  /// Forgets the earlier readings.
  void reset() noexcept { opened_ = end_of_time; }

  /// `unknown` until a window has passed since the first reading or the last verdict.
  thread_status judge(nanos used, nanos now) noexcept {
    thread_status verdict = thread_status::unknown;
    if (opened_ != end_of_time) {
      const nanos elapsed = now - opened_;
      if (elapsed < window) return verdict;
      // A thread that polls between sleeps uses a little, and one that shares a processor with a
      // crowd uses only a little more.
      verdict = used - used_ > elapsed / 16 ? thread_status::runnable : thread_status::blocked;
    }
    opened_ = now;
    used_ = used;
    return verdict;
  }

 private:
  nanos opened_ = end_of_time;
  nanos used_ = 0;
};

/// Follows one thread. Asking the system costs a read of /proc, so that is done only for a thread
/// that is getting little processor time.
class block_detector {
 public:
  /// Forgets the last reading.
  void reset() noexcept { read_at_ = end_of_time; }

  /// `unknown` if there is no news. `on_task` is for how long the thread has had its task.
  thread_status examine(system_thread thread, bool was_blocked, nanos on_task, nanos now) noexcept {
    const nanos used = cpu_time_of(thread);
    // With nothing to go by, a long task has to be taken for a blocked one.
    if (used < 0)
      return on_task > 50 * millisecond ? thread_status::blocked : thread_status::unknown;
    const nanos gained = used - std::exchange(used_, used);
    const nanos before = std::exchange(read_at_, now);
    // One whose last task blocked is asked about at first sight.
    if (!was_blocked && std::exchange(has_blocked_, false)) {
      has_blocked_ = status_of(thread) == thread_status::blocked;
      if (has_blocked_) return thread_status::blocked;
    }
    if (before == end_of_time || gained > (now - before) / 2) {
      slow_since_ = now;
      meter_.reset();
      return before == end_of_time ? thread_status::unknown : thread_status::runnable;
    }
    if ((was_blocked && gained == 0) || now - slow_since_ < doubt_) return thread_status::unknown;

    const thread_status told = status_of(thread);
    if (told == thread_status::unknown) return meter_.judge(used, now);
    // It was only waiting for a processor, so the next such wait has to be longer to be suspect.
    has_blocked_ = told == thread_status::blocked;
    doubt_ = has_blocked_ ? 0 : lesser(3 * doubt_ + millisecond / 2, 64 * millisecond);
    slow_since_ = now;
    return told;
  }

 private:
  nanos read_at_ = end_of_time;
  nanos used_ = 0;
  nanos slow_since_ = 0;
  nanos doubt_ = 0;
  bool has_blocked_ = false;
  cpu_meter meter_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
