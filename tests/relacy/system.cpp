// The system that the models see, in place of parts of the C library: two processors, no /proc,
// and the checker's threads, clock and futex.
#include <atomic>
#include <cerrno>
#include <csignal>
#include <cstdarg>
#include <cstdint>
#include <ctime>

#include <fcntl.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sched.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#include "checker.hpp"

namespace {

constexpr std::int64_t second = 1'000'000'000;
constexpr pid_t process_id = 100;

int refuse() {
  errno = ENOSYS;
  return -1;
}

void futex(std::va_list arguments) {
  const void* word = va_arg(arguments, const void*);
  const int command = va_arg(arguments, int) & FUTEX_CMD_MASK;
  const auto value = va_arg(arguments, std::uint32_t);
  const auto* limit = va_arg(arguments, const timespec*);
  static_cast<void>(va_arg(arguments, void*));
  const auto bits = va_arg(arguments, std::uint32_t);
  if (command == FUTEX_WAKE_BITSET) {
    checker::wake(word, bits);
  } else {
    checker::expect(command == FUTEX_WAIT_BITSET,
                    "a futex call is a wait or a wake with a bit set");
    const bool limited = limit != nullptr && limit->tv_sec < INT64_MAX / second;
    checker::sleep_on(word, value, bits, limited ? limit->tv_sec * second + limit->tv_nsec : -1);
  }
}

// The first word of a mutex says whether it is held.
bool exchange(pthread_mutex_t* mutex, bool held, std::memory_order order) {
  return checker::perform({checker::verb::exchange, mutex, sizeof(std::uint32_t), order, {}, held})
             .found != 0;
}

}  // namespace

extern "C" {

long syscall(long number, ...) noexcept {
  if (number == SYS_gettid) return process_id + checker::current_thread();
  if (number != SYS_futex) return refuse();
  std::va_list arguments;
  va_start(arguments, number);
  futex(arguments);
  va_end(arguments);
  return 0;
}

int sched_yield() noexcept {
  checker::yield();
  return 0;
}

int nanosleep(const timespec* /*span*/, timespec* /*left*/) { return sched_yield(); }

int clock_gettime(clockid_t clock, timespec* time) noexcept {
  if (clock < 0) return refuse();  // The processor time of a thread.
  const std::int64_t now = checker::now();
  *time = {now / second, now % second};
  return 0;
}

int pthread_create(pthread_t*, const pthread_attr_t*, void* (*body)(void*),
                   void* argument) noexcept {
  checker::dawdle();
  return checker::new_threads_allowed() && checker::start_thread(body, argument) >= 0 ? 0 : EAGAIN;
}

int pthread_mutex_lock(pthread_mutex_t* mutex) noexcept {
  while (exchange(mutex, true, std::memory_order_acquire)) checker::sleep_on(mutex, 1, ~0U, -1);
  return 0;
}

int pthread_mutex_unlock(pthread_mutex_t* mutex) noexcept {
  exchange(mutex, false, std::memory_order_release);
  if (checker::in_model()) checker::wake(mutex, ~0U);
  return 0;
}

int sched_getaffinity(pid_t, std::size_t size, cpu_set_t* allowed) noexcept {
  CPU_ZERO_S(size, allowed);
  CPU_SET_S(0, size, allowed);
  CPU_SET_S(1, size, allowed);
  return 0;
}

int pthread_sigmask(int, const sigset_t*, sigset_t* before) noexcept {
  return before != nullptr ? sigemptyset(before) : 0;
}

pid_t getpid() noexcept { return process_id; }
int get_nprocs() noexcept { return 2; }
int open(const char*, int, ...) { return refuse(); }
int sched_setaffinity(pid_t, std::size_t, const cpu_set_t*) noexcept { return refuse(); }
int pthread_atfork(void (*)(), void (*)(), void (*)()) noexcept { return 0; }

}  // extern "C"
