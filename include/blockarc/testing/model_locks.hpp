// Include this in ONE file of a test program. It puts the standard mutexes, condition variables,
// call_once, local statics and sleep_for under testing::scheduler, in all of the program.
//
// It does so by defining the functions of the C library that they call. On a thread that has no
// scheduler, those pass the call on.
#pragma once

#include <blockarc/testing.hpp>

#if !BLOCKARC_DETAIL_MODEL_LOCKS
#pragma message("blockarc: model_locks.hpp needs glibc 2.30 or later, and models nothing here")
#else

#include <blockarc/testing/pthread_calls.hpp>

#include <pthread.h>
#include <unistd.h>

#include <ctime>

// NOLINTBEGIN(misc-definitions-in-headers)
#pragma GCC visibility push(default)

// With C linkage these are the global functions, wherever they are written.
namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail::pthread_calls {
extern "C" {

int pthread_mutex_lock(mutex target) noexcept {
  return pthread_calls::lock({}, mutex_lock, target);
}
int pthread_mutex_trylock(mutex target) noexcept {
  return pthread_calls::lock(at_once, mutex_trylock, target);
}
int pthread_mutex_timedlock(mutex target, instant until) noexcept {
  return pthread_calls::lock(deadline_of(CLOCK_REALTIME, until), mutex_timedlock, target, until);
}
int pthread_mutex_clocklock(mutex target, clockid_t clock, instant until) noexcept {
  return pthread_calls::lock(deadline_of(clock, until), mutex_clocklock, target, clock, until);
}
int pthread_mutex_unlock(mutex target) noexcept {
  return pthread_calls::unlock(mutex_unlock, target);
}

int pthread_rwlock_rdlock(rwlock target) noexcept {
  return pthread_calls::lock(lock_kind::shared, {}, rdlock, target);
}
int pthread_rwlock_tryrdlock(rwlock target) noexcept {
  return pthread_calls::lock(lock_kind::shared, at_once, tryrdlock, target);
}
int pthread_rwlock_timedrdlock(rwlock target, instant until) noexcept {
  return pthread_calls::lock(lock_kind::shared, deadline_of(CLOCK_REALTIME, until), timedrdlock,
                             target, until);
}
int pthread_rwlock_clockrdlock(rwlock target, clockid_t clock, instant until) noexcept {
  return pthread_calls::lock(lock_kind::shared, deadline_of(clock, until), clockrdlock, target,
                             clock, until);
}

int pthread_rwlock_wrlock(rwlock target) noexcept {
  return pthread_calls::lock(lock_kind::plain, {}, wrlock, target);
}
int pthread_rwlock_trywrlock(rwlock target) noexcept {
  return pthread_calls::lock(lock_kind::plain, at_once, trywrlock, target);
}
int pthread_rwlock_timedwrlock(rwlock target, instant until) noexcept {
  return pthread_calls::lock(lock_kind::plain, deadline_of(CLOCK_REALTIME, until), timedwrlock,
                             target, until);
}
int pthread_rwlock_clockwrlock(rwlock target, clockid_t clock, instant until) noexcept {
  return pthread_calls::lock(lock_kind::plain, deadline_of(clock, until), clockwrlock, target,
                             clock, until);
}
int pthread_rwlock_unlock(rwlock target) noexcept {
  return pthread_calls::unlock(rwlock_unlock, target);
}

int pthread_cond_wait(condition awaited, mutex held) {
  return pthread_calls::wait({}, cond_wait, awaited, held);
}
int pthread_cond_timedwait(condition awaited, mutex held, instant until) {
  return pthread_calls::wait(deadline_of(clock_of(awaited), until), cond_timedwait, awaited, held,
                             until);
}
int pthread_cond_clockwait(condition awaited, mutex held, clockid_t clock, instant until) {
  return pthread_calls::wait(deadline_of(clock, until), cond_clockwait, awaited, held, clock,
                             until);
}
int pthread_cond_signal(condition awaited) noexcept { return wake(cond_signal, awaited, false); }
int pthread_cond_broadcast(condition awaited) noexcept {
  return wake(cond_broadcast, awaited, true);
}

int pthread_once(pthread_once_t* flag, void (*function)()) { return call_once(flag, function); }

int nanosleep(instant span, timespec* left) { return sleep_for(*span, left); }
int usleep(useconds_t span) {
  return sleep_for(
      {static_cast<std::time_t>(span / 1'000'000), static_cast<long>(span % 1'000'000) * 1000},
      nullptr);
}
unsigned sleep(unsigned seconds) {
  timespec span{static_cast<std::time_t>(seconds), 0};
  return sleep_for(span, &span) == 0 ? 0 : static_cast<unsigned>(span.tv_sec);
}
int clock_gettime(clockid_t clock, timespec* reading) noexcept {
  return read_clock(clock, reading);
}

// The C++ runtimes disagree about the type of a guard, so these have names of their own. They are
// weak because Clang's ThreadSanitizer defines them too.
[[gnu::weak]] int blockarc_guard_acquire(unsigned char* guard) __asm__("__cxa_guard_acquire");
[[gnu::weak]] void blockarc_guard_release(unsigned char* guard) noexcept
    __asm__("__cxa_guard_release");
[[gnu::weak]] void blockarc_guard_abort(unsigned char* guard) noexcept __asm__("__cxa_guard_abort");

int blockarc_guard_acquire(unsigned char* guard) { return acquire_guard(guard) ? 1 : 0; }
void blockarc_guard_release(unsigned char* guard) noexcept { release_guard(guard, true); }
void blockarc_guard_abort(unsigned char* guard) noexcept { release_guard(guard, false); }

}  // extern "C"
}  // namespace detail::pthread_calls
}  // namespace BLOCKARC_ABI
}  // namespace blockarc

#pragma GCC visibility pop
// NOLINTEND(misc-definitions-in-headers)

#endif
