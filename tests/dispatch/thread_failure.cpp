// What happens when threads cannot be created. This executable has its own pthread_create.
#include "dispatch/probes.hpp"

#ifdef __GLIBC__

#include <dlfcn.h>
#include <pthread.h>
#include <cerrno>
#include <climits>
#include <system_error>

namespace {
constexpr int unlimited_threads = INT_MAX;
// Relaxed, so that they hide no race from ThreadSanitizer.
std::atomic<int> threads_allowed{unlimited_threads};
std::atomic<int> threads_refused{0};
}  // namespace

// A sanitizer must still see each thread start. Where its runtime is linked statically, dlsym would
// pass it by, and this is its entry point.
// NOLINTNEXTLINE(bugprone-reserved-identifier)
extern "C" [[gnu::weak]] int __interceptor_pthread_create(pthread_t*, const pthread_attr_t*,
                                                          void* (*)(void*), void*);

extern "C" int pthread_create(pthread_t* thread, const pthread_attr_t* attributes,
                              void* (*body)(void*), void* argument) noexcept {
  if (threads_allowed.fetch_sub(1, std::memory_order_relaxed) <= 0) {
    threads_refused.fetch_add(1, std::memory_order_relaxed);
    return EAGAIN;
  }
  auto* next = __interceptor_pthread_create;
  if (next == nullptr) next = reinterpret_cast<decltype(next)>(dlsym(RTLD_NEXT, "pthread_create"));
  return next(thread, attributes, body, argument);
}

namespace {
namespace thread_failure_test {

using namespace probes;

/// While it lives, only `count` more threads can be created.
struct thread_limit {
  explicit thread_limit(int count) { threads_allowed = count; }
  thread_limit(const thread_limit&) = delete;
  thread_limit& operator=(const thread_limit&) = delete;
  ~thread_limit() { threads_allowed = unlimited_threads; }
};

bool lacks_thread(const action& body) {
  return mentions(refusal<std::system_error>(body), "thread");
}

TEST_CASE("with no worker and no thread to be had, the caller gets the error and loses nothing") {
  with_pool({}, [] {
    const queue q = queue::serial();
    const dispatch::group g;
    journal log;
    const action task = log.adding("x");
    const dispatch::work_item item{task};
    {
      const thread_limit none{0};
      CHECK(lacks_thread([&] { q.async(task); }));
      CHECK(lacks_thread([&] { queue::global().barrier_async(task); }));
      CHECK(lacks_thread([&] { (void)q.submit(task); }));
      CHECK(lacks_thread([&] { q.after(0s, item); }));
      CHECK(lacks_thread([&] { g.async(q, item); }));
      CHECK(lacks_thread([&] { g.notify(q, task); }));
      CHECK(lacks_thread([&] { dispatch::add_source{q}; }));
      CHECK(g.wait_for(0s));
    }
    g.async(q, item);
    g.wait();
    CHECK(log.text() == "x");
  });
}

TEST_CASE("sync, apply and the main queue need no thread") {
  with_pool({.width = 4}, [] {
    const thread_limit none{0};
    int calls = 0;
    queue::serial().sync([&] { ++calls; });
    queue::global().apply(10, [&](std::size_t) { ++calls; });
    queue::main().async([&] { ++calls; });
    dispatch::drain_main();
    CHECK(calls == 12);
  });
}

TEST_CASE("accepted work runs on the workers that exist, whichever thread fails to start") {
  for (const int allowed : {1, 2, 3}) {
    with_pool({.width = 4}, [allowed] {
      const thread_limit few{allowed};
      const queue table = queue::concurrent();
      const dispatch::group g;
      int writes = 0;
      for (int i = 0; i < 200; ++i) {
        g.async(i % 2 == 0 ? queue::global() : queue::serial(), [&] {
          g.async(queue::serial(), action(nothing));
          table.barrier_async([&] { ++writes; });
          table.apply(4, [&](std::size_t) { CHECK(writes > 0); });
        });
      }
      g.wait();
      CHECK(writes == 200);
    });
  }
}

TEST_CASE("the pool grows again once threads can be created") {
  with_pool({.width = 1}, [] {
    event together{3};
    const dispatch::group g;
    {
      const thread_limit worker_and_monitor{2};
      for (int i = 0; i < 3; ++i) g.async(queue::global(), [&] { together.meet(); });
      eventually([] { return threads_refused > 0; });
    }
    CHECK(g.wait_for(30s));
  });
}

TEST_CASE("a timer that cannot get its thread throws, and works when it is set again") {
  with_pool({}, [] {
    const dispatch::timer_source timer{queue::global()};
    const dispatch::work_item item{action(nothing)};
    event fired;
    timer.on_event([&] { fired.set(); });
    timer.activate();
    {
      const thread_limit none{0};
      CHECK(lacks_thread([&] { timer.set(0s); }));
      CHECK(lacks_thread([&] { queue::global().after(system_clock::now(), item); }));
    }
    timer.set(0s);
    fired.wait();
    CHECK(queue::global().after(system_clock::now(), item).wait_for(30s));
  });
}

}  // namespace thread_failure_test
}  // namespace

#endif
