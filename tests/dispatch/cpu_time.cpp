// How the monitor tells a blocked worker from a busy one where the system does not say.
#include <blockarc/detail/cpu_time.hpp>

#include "dispatch/probes.hpp"

namespace {
namespace cpu_time_test {

using namespace probes;

using arc::detail::cpu_meter;
using arc::detail::millisecond;
using arc::detail::thread_status;

constexpr auto window = cpu_meter::window;

TEST_CASE("a meter gives one verdict a window, from the share of it that the thread used") {
  cpu_meter meter;
  CHECK(meter.judge(500 * millisecond, 0) == thread_status::unknown);
  CHECK(meter.judge(500 * millisecond, window - 1) == thread_status::unknown);
  CHECK(meter.judge(500 * millisecond, window) == thread_status::blocked);
  CHECK(meter.judge(501 * millisecond, window + millisecond) == thread_status::unknown);
  CHECK(meter.judge(508 * millisecond, 2 * window) == thread_status::runnable);
  CHECK(meter.judge(509 * millisecond, 3 * window) == thread_status::blocked);
  meter.reset();
  CHECK(meter.judge(509 * millisecond, 9 * window) == thread_status::unknown);
}

// Other systems have no clock for a thread's processor time.
#if defined(_WIN32) || BLOCKARC_DETAIL_THREAD_CLOCKS
TEST_CASE("another thread's processor time shows when it computes and when it sleeps") {
  std::atomic<arc::detail::system_thread> identity{0};
  std::atomic<bool> computing{true};
  event finished;
  std::thread watched([&] {
    identity = arc::detail::this_system_thread();
    while (computing) {
    }
    finished.wait();
  });
  eventually([&] { return identity != 0; });
  const auto wait_until_seen = [&](thread_status wanted) {
    cpu_meter meter;
    eventually([&] {
      return meter.judge(arc::detail::cpu_time_of(identity), arc::detail::clock_now()) == wanted;
    });
  };
  wait_until_seen(thread_status::runnable);
  computing = false;
  wait_until_seen(thread_status::blocked);
  CHECK(arc::detail::cpu_time_of(identity) > window / 16);
  finished.set();
  watched.join();
}
#endif

// Other C libraries sleep on other values, and an emulator shows its own system calls.
#if defined(__linux__) && defined(__GLIBC__) && defined(__x86_64__) && !defined(PROBES_TSAN)
TEST_CASE("a thread that waits for a mutex is told from one that waits for a condition") {
  using arc::detail::awaited_by;
  std::mutex plain;
  pthread_rwlock_t shared = PTHREAD_RWLOCK_INITIALIZER;  // libc++ builds its own on a condition.
  event finished;
  std::atomic<arc::detail::system_thread> identity{0};
  std::atomic<int> passed{0};
  std::unique_lock first{plain};
  ::pthread_rwlock_wrlock(&shared);
  std::thread watched([&] {
    identity = arc::detail::this_system_thread();
    plain.lock(), plain.unlock(), ++passed;
    ::pthread_rwlock_rdlock(&shared), ::pthread_rwlock_unlock(&shared), ++passed;
    finished.wait();
  });
  eventually(
      [&] { return identity != 0 && awaited_by(identity) == arc::detail::address_of(&plain); });
  first.unlock();
  eventually([&] {
    return passed == 1 && awaited_by(identity) - arc::detail::address_of(&shared) < sizeof shared;
  });
  ::pthread_rwlock_unlock(&shared);
  eventually(
      [&] { return passed == 2 && arc::detail::status_of(identity) == thread_status::blocked; });
  CHECK(awaited_by(identity) == arc::detail::awaits_event);
  finished.set();
  watched.join();
}
#endif

}  // namespace cpu_time_test
}  // namespace
