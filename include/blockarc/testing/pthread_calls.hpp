// Decides, for each call that model_locks.hpp intercepts, between the model and the C library.
#pragma once

#include <blockarc/testing/lock_model.hpp>

#if BLOCKARC_DETAIL_MODEL_LOCKS

#include <blockarc/io/core/runtime.hpp>

#include <dlfcn.h>
#include <pthread.h>

#include <atomic>
#include <cerrno>
#include <cstring>
#include <ctime>
#include <mutex>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail::pthread_calls {

/// The definition that ours hides. Found without a local static, which would call back here.
template <class... Args>
struct hidden {
  int operator()(Args... args) {
    void* found = address.load(std::memory_order_relaxed);
    if (found == nullptr) address.store(found = look_up(), std::memory_order_relaxed);
    return reinterpret_cast<int (*)(Args...)>(found)(args...);
  }

  [[nodiscard]] void* look_up() const noexcept {
    void* found = nullptr;
    if (BLOCKARC_DETAIL_SANITIZED != 0) {  // Its runtime may be part of this very module.
      char wrapper[64] = "__interceptor_";
      found = ::dlsym(RTLD_DEFAULT, std::strncat(wrapper, name, 40));
    }
    // Older dynamic linkers would give the condition variables of before 2003.
    if (found == nullptr && std::strstr(name, "_cond_") != nullptr && __GLIBC_MINOR__ < 36) {
      found = ::dlvsym(RTLD_NEXT, name, "GLIBC_2.3.2");
    }
    if (found == nullptr) found = ::dlsym(RTLD_NEXT, name);
    if (found == nullptr) fatal({"model_locks.hpp needs a dynamically linked ", name});
    return found;
  }

  const char* name;
  std::atomic<void*> address{nullptr};
};

using mutex = pthread_mutex_t*;
using rwlock = pthread_rwlock_t*;
using condition = pthread_cond_t*;
using instant = const timespec*;

inline constinit hidden<mutex> mutex_lock{"pthread_mutex_lock"};
inline constinit hidden<mutex> mutex_trylock{"pthread_mutex_trylock"};
inline constinit hidden<mutex, instant> mutex_timedlock{"pthread_mutex_timedlock"};
inline constinit hidden<mutex, clockid_t, instant> mutex_clocklock{"pthread_mutex_clocklock"};
inline constinit hidden<mutex> mutex_unlock{"pthread_mutex_unlock"};
inline constinit hidden<rwlock> rdlock{"pthread_rwlock_rdlock"};
inline constinit hidden<rwlock> tryrdlock{"pthread_rwlock_tryrdlock"};
inline constinit hidden<rwlock, instant> timedrdlock{"pthread_rwlock_timedrdlock"};
inline constinit hidden<rwlock, clockid_t, instant> clockrdlock{"pthread_rwlock_clockrdlock"};
inline constinit hidden<rwlock> wrlock{"pthread_rwlock_wrlock"};
inline constinit hidden<rwlock> trywrlock{"pthread_rwlock_trywrlock"};
inline constinit hidden<rwlock, instant> timedwrlock{"pthread_rwlock_timedwrlock"};
inline constinit hidden<rwlock, clockid_t, instant> clockwrlock{"pthread_rwlock_clockwrlock"};
inline constinit hidden<rwlock> rwlock_unlock{"pthread_rwlock_unlock"};
inline constinit hidden<condition, mutex> cond_wait{"pthread_cond_wait"};
inline constinit hidden<condition, mutex, instant> cond_timedwait{"pthread_cond_timedwait"};
inline constinit hidden<condition, mutex, clockid_t, instant> cond_clockwait{
    "pthread_cond_clockwait"};
inline constinit hidden<condition> cond_signal{"pthread_cond_signal"};
inline constinit hidden<condition> cond_broadcast{"pthread_cond_broadcast"};
inline constinit hidden<pthread_once_t*, void (*)()> once{"pthread_once"};
inline constinit hidden<instant, timespec*> real_sleep{"nanosleep"};
inline constinit hidden<clockid_t, timespec*> real_clock{"clock_gettime"};

// The standard condition variables ignore ETIMEDOUT, and ask the clock whether their time is up. So
// the reading that directly follows a virtual timeout is late by this much.
inline constinit thread_local nanos next_reading_skew = 0;

inline constexpr nanos second = 1000 * millisecond;
inline constexpr deadline at_once{0};

/// Whether an exception may leave the standard library's wait on a condition variable.
#if defined(_GLIBCXX_RELEASE) && _GLIBCXX_RELEASE >= 12
inline constexpr bool wait_may_throw = true;
#else
inline constexpr bool wait_may_throw = false;
#endif

inline simulation* own_simulation() noexcept {
  next_reading_skew = 0;
  return static_cast<simulation*>(this_thread().simulated);
}

/// The library's own locks may be held together with spin locks, and `synchronized` has its model.
inline bool is_internal(const void* lock) noexcept {
  const auto inside = [&](const auto* whole) {
    return whole != nullptr && address_of(lock) - address_of(whole) < sizeof *whole;
  };
  const simulation* owner = own_simulation();
  return owner != nullptr && (owner->is_monitor(lock) || inside(runtime_if_started()) ||
                              inside(this_process().io.load(std::memory_order_relaxed)));
}

inline nanos span_of(const timespec& time) noexcept {
  if (time.tv_sec < 0) return 0;
  return saturating_add(to_nanos(std::chrono::seconds(time.tv_sec)), time.tv_nsec);
}

inline deadline deadline_of(clockid_t clock, instant time) noexcept {
  return {(std::max)(span_of(*time), nanos{1}),
          clock == CLOCK_REALTIME ? clock_kind::wall : clock_kind::steady};
}

inline lock_request request_for(mutex lock, deadline until) noexcept {
  const int type = lock->__data.__kind & 3;
  return {lock,
          type == PTHREAD_MUTEX_RECURSIVE    ? lock_kind::recursive
          : type == PTHREAD_MUTEX_ERRORCHECK ? lock_kind::checked
                                             : lock_kind::plain,
          [](void* erased) { return mutex_unlock(static_cast<mutex>(erased)); }, until};
}

inline lock_request request_for(rwlock lock, lock_kind kind, deadline until) noexcept {
  return {lock, kind, [](void* erased) { return rwlock_unlock(static_cast<rwlock>(erased)); },
          until};
}

template <class Take>
int acquire(const lock_request& request, Take take) noexcept {
  if (is_internal(request.lock)) return take();
  return lock_model::instance().lock(own_simulation(), request, take);
}

template <class... Rest>
int lock(deadline until, hidden<mutex, Rest...>& real, mutex target, Rest... rest) noexcept {
  // ThreadSanitizer would end the run at an order of `synchronized` that the scheduler is about to
  // explain. It leaves attempts out of its lock graph, as the model does every other lock.
  const simulation* owner = own_simulation();
  if (owner != nullptr && owner->is_monitor(target) && mutex_trylock(target) == 0) return 0;
  return pthread_calls::acquire(request_for(target, until), [&] { return real(target, rest...); });
}

template <class... Rest>
int lock(lock_kind kind, deadline until, hidden<rwlock, Rest...>& real, rwlock target,
         Rest... rest) noexcept {
  return pthread_calls::acquire(request_for(target, kind, until),
                                [&] { return real(target, rest...); });
}

template <class Lock>
int unlock(hidden<Lock>& real, Lock target) noexcept {
  simulation* owner = own_simulation();
  const bool modelled =
      owner != nullptr && !is_internal(target) && lock_model::instance().unlock(*owner, target);
  return modelled ? 0 : real(target);
}

template <class... Rest>
int wait(deadline until, hidden<condition, mutex, Rest...>& real, condition awaited, mutex held,
         Rest... rest) {
  const lock_request request = request_for(held, {});
  const auto take = [held] { return mutex_lock(held); };
  simulation* owner = own_simulation();
  if (owner == nullptr || is_internal(held)) {
    const int result = real(awaited, held, rest...);
    lock_model::instance().outlast_rivals(request, take);
    return result;
  }
  const int result =
      lock_model::instance().wait(*owner, awaited, request, until, wait_may_throw, take);
  if (result == ETIMEDOUT) next_reading_skew = until.at - clock_now(until.clock);
  return result;
}

/// glibc keeps a condition variable's clock in this bit.
inline clockid_t clock_of(condition awaited) noexcept {
  return (__atomic_load_n(&awaited->__data.__wrefs, __ATOMIC_RELAXED) & 2) != 0 ? CLOCK_MONOTONIC
                                                                                : CLOCK_REALTIME;
}

inline int wake(hidden<condition>& real, condition awaited, bool all) noexcept {
  simulation* owner = own_simulation();
  if (owner != nullptr && !is_internal(awaited)) owner->allow_switch("before a notification");
  lock_model::instance().wake(awaited, all);
  return real(awaited);
}

inline int sleep_for(const timespec& span, timespec* left) {
  simulation* owner = own_simulation();
  const bool valid = span.tv_sec >= 0 && span.tv_nsec >= 0 && span.tv_nsec < second;
  if (owner == nullptr || owner->in_condition() || !valid) return real_sleep(&span, left);
  simulated_wait record{.purpose = wait_purpose::event,
                        .may_throw = !in_destructor(),
                        .until = saturating_add(owner->now(), span_of(span)),
                        .what = "a sleep"};
  owner->await(record);
  return 0;
}

inline int read_clock(clockid_t clock, timespec* reading) noexcept {
  const int result = real_clock(clock, reading);
  if (const nanos skew = std::exchange(next_reading_skew, 0); skew > 0 && result == 0) {
    const nanos late = saturating_add(span_of(*reading), skew);
    *reading = {static_cast<std::time_t>(late / second), static_cast<long>(late % second)};
  }
  return result;
}

inline int call_once(pthread_once_t* flag, void (*function)()) {
  simulation* owner = own_simulation();
  if (owner == nullptr || owner->in_condition()) return once(flag, function);
#ifdef _GLIBCXX_HAVE_TLS
  // libstdc++ passes the callable in these, and another task may use them meanwhile.
  const std::pair passed{std::__once_callable, std::__once_call};
#endif
  return lock_model::instance().call_once(*owner, flag, [&] {
#ifdef _GLIBCXX_HAVE_TLS
    std::__once_callable = passed.first;
    std::__once_call = passed.second;
#endif
    return once(flag, function);
  });
}

// The guard of a local static. The ABI gives its first byte to the compiler, which loads it with
// acquire to see whether the variable is ready. The second says who is initialising it.
enum initialiser : unsigned char { nobody, a_thread, a_task };

inline bool acquire_guard(unsigned char* guard) {
  simulation* owner = own_simulation();
  const initialiser me = owner != nullptr ? a_task : a_thread;
  // The acquire pairs with release_guard().
  for (unsigned char holder = nobody; !__atomic_compare_exchange_n(
           guard + 1, &holder, me, false, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED);
       holder = nobody) {
    if (me != a_task || holder != a_task) {
      nap();
      continue;
    }
    simulated_wait record{.purpose = wait_purpose::event,
                          .may_throw = false,
                          .happened =
                              [](const void* byte) noexcept {
                                return __atomic_load_n(static_cast<const unsigned char*>(byte),
                                                       __ATOMIC_RELAXED) != a_task;
                              },
                          .subject = guard + 1,
                          .what = "a wait for a local static"};
    owner->await(record);
  }
  if (__atomic_load_n(guard, __ATOMIC_RELAXED) == 0) return true;
  __atomic_store_n(guard + 1, nobody, __ATOMIC_RELEASE);
  return false;
}

inline void release_guard(unsigned char* guard, bool ready) noexcept {
  if (ready) __atomic_store_n(guard, 1, __ATOMIC_RELEASE);
  __atomic_store_n(guard + 1, nobody, __ATOMIC_RELEASE);
}

}  // namespace detail::pthread_calls
}  // namespace BLOCKARC_ABI
}  // namespace blockarc

#endif
