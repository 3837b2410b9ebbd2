// Tells a blocked thread from a busy one by the processor time that it uses, for systems that do
// not say which it is.
#pragma once

#include <blockarc/detail/deadline.hpp>
#include <blockarc/detail/threads.hpp>

#include <cstdint>
#include <ctime>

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

/// Judges one thread from readings of its processor time.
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

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
