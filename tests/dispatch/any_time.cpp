// Use before main, during thread and process exit, and around fork and spawn.
#include "dispatch/probes.hpp"

#include <cstdio>
#include <cstdlib>

#if defined(__unix__) || defined(__APPLE__)
#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>
#include <csignal>
#endif

namespace {
namespace any_time_test {

using namespace probes;

/// Uses each part of the library, and says whether all of them worked.
bool exercise() {
  const queue q = queue::serial("any time");
  const dispatch::group g;
  const dispatch::semaphore merged;
  std::atomic<int> steps{0};
  const action step = [&] { ++steps; };
  g.async(q, step);
  g.wait();
  q.sync(step);
  q.after(100us, step).wait();
  q.after(system_clock::now(), step).wait();
  queue::global().apply(4, [&](std::size_t) { step(); });
  dispatch::once_flag flag;
  dispatch::once(flag, step);
  const dispatch::add_source source{q};
  source.on_event([merged] { merged.signal(); });
  source.activate();
  source.merge(1);
  merged.wait();
  return steps == 9;
}

struct exercises_when_destroyed {
  ~exercises_when_destroyed() { std::puts(exercise() ? "worked" : "failed"); }
};

// Only on request, since other cases need a process that has not used the library.
constexpr const char* early_request = "BLOCKARC_TEST_BEFORE_MAIN";
const bool worked_before_main = std::getenv(early_request) != nullptr && exercise() &&
                                (queue::main().async(action(nothing)), dispatch::drain_main() == 1);

TEST_CASE("the library works before main") {
  support::set_environment(early_request, "1");
  CHECK_IN_FRESH_PROCESS(CHECK(worked_before_main));
  support::set_environment(early_request, nullptr);
}

TEST_CASE("the library works in a static destructor, for the first time or not") {
  for (const bool used_before : {false, true}) {
    const support::outcome result = support::in_child([&] {
      static const exercises_when_destroyed last;
      if (used_before) CHECK(exercise());
    });
    if (!result.skipped) CHECK(result.output.starts_with("worked"));
    CHECK(result.exit_code == 0);
  }
}

TEST_CASE("a thread_local destructor may sync, and submit the first work of the process") {
  with_pool({}, [] {
    const queue q = queue::serial();
    journal log;
    event delayed;
    on_new_thread([&] {
      thread_local const auto will = on_destruction([&] {
        q.sync(log.adding("1"));
        q.async(log.adding("2"));
        q.after(1ms, [&] { delayed.set(); });
      });
    });
    delayed.wait();
    CHECK(log.text() == "12");
  });
}

// Windows starts no thread while a thread_local destructor runs, so there one cannot wait for work.
#ifndef _WIN32
TEST_CASE("the library works in a thread_local destructor, whether it runs early or late") {
  for (const int order : {0, 1, 2}) {
    bool worked = false;
    on_new_thread([&] {
      if (order == 1) CHECK(exercise());
      thread_local const auto will = on_destruction([&] { worked = exercise(); });
      if (order == 2) CHECK(exercise());
    });
    CHECK(worked);
  }
}
#endif

TEST_CASE("exit does not wait for work that is running, blocked, suspended or delayed") {
  const support::outcome result = support::in_child([] {
    static const queue suspended = queue::serial();
    static const dispatch::timer_source timer{queue::global()};
    const dispatch::semaphore started;
    suspended.suspend();
    suspended.async([] {});
    timer.on_event([] {});
    timer.set(0s, 100us);
    timer.activate();
    queue::main().async([] {});
    queue::global().after(1h, [] {});
    queue::serial().async([started] { started.signal(), dispatch::semaphore().wait(); });
    queue::global().async([started] {
      for (started.signal();;) std::this_thread::yield();
    });
    started.wait();
    started.wait();
    std::exit(7);
  });
  CHECK(result.exit_code == 7);
}

TEST_CASE("a task may call exit") {
  const support::outcome result = support::in_child([] {
    const queue q = queue::serial();
    q.async([] { std::exit(7); });
    dispatch::run_main();
  });
  CHECK(result.exit_code == 7);
}

#if defined(__unix__) || defined(__APPLE__)

bool exits_with_zero(pid_t child) {
  int status = -1;
  return child > 0 && waitpid(child, &status, 0) == child && status == 0;
}

// ThreadSanitizer does not support threads in the child of a process that had several.
#ifndef PROBES_TSAN

bool in_forked_child(const std::function<bool()>& body) {
  const pid_t child = fork();
  if (child == 0) {
    alarm(30);
    _exit(body() ? 0 : 1);
  }
  return exits_with_zero(child);
}

TEST_CASE("a child forked before first use works normally, with handles made before the fork") {
  with_pool({}, [] {
    const queue q = queue::serial();
    const dispatch::group g;
    CHECK(in_forked_child([&] { return g.async(q, action(nothing)), g.wait_for(30s); }));
    CHECK(in_forked_child(exercise));
  });
}

TEST_CASE("after a later fork, new queues work, and those that the parent used are refused") {
  with_pool({}, [] {
    const queue q = queue::serial("busy");
    const dispatch::group g;
    const dispatch::semaphore s;
    const dispatch::add_source source{q};
    const dispatch::work_item item = q.after(1h, action(nothing));
    CHECK(exercise());
    g.async(q, [s] { s.wait(); });
    CHECK_FALSE(s.wait_for(1ms));
    for (const action& use : std::vector<action>{
             [&] { q.async(action(nothing)); }, [&] { drain(q); }, [&] { q.suspend(); },
             [&] { drain(queue::serial("", q)); }, [&] { g.wait(); }, [&] { s.wait(); },
             [&] { item.wait(); }, [&] { source.merge(1); }}) {
      CHECK(in_forked_child([&] { return mentions(refusal(use), "fork"); }));
    }
    CHECK(in_forked_child(exercise));
    s.signal();
    g.wait();
  });
}

TEST_CASE("a child forked from a task of the main queue runs no task of a queue under that") {
  with_pool({}, [] {
    const queue under = queue::serial("", queue::main());
    pid_t child = -1;
    bool ran = false;
    queue::main().async([&] { child = fork(); });
    under.async([&] { ran = true; });
    dispatch::drain_main();
    if (child == 0) _exit(ran ? 1 : 0);
    CHECK(ran);
    CHECK(exits_with_zero(child));
  });
}

// A sanitizer's allocator may be locked at the moment of the fork.
#if !BLOCKARC_DETAIL_SANITIZED
TEST_CASE("a child forked from a task, while other threads are busy in the library, works") {
  with_pool({}, [] {
    std::atomic<bool> finished{false};
    std::thread noise([&] {
      while (!finished) CHECK(exercise());
    });
    const auto in_child = [] {
      queue::main().async(action(nothing));
      return dispatch::drain_main() == 1 && exercise();
    };
    for (int round = 0; round < 20; ++round) {
      queue::serial().after(0s, [&] { CHECK(in_forked_child(in_child)); }).wait();
    }
    finished = true;
    noise.join();
  });
}
#endif
#endif

#ifdef __linux__

/// The descriptors that a spawned process would inherit.
std::vector<int> inheritable_descriptors() {
  std::vector<int> found;
  for (int descriptor = 0; descriptor < 256; ++descriptor) {
    if (fcntl(descriptor, F_GETFD) == 0) found.push_back(descriptor);
  }
  return found;
}

TEST_CASE("a process spawned from a task has the main thread's mask and none of our descriptors") {
  with_pool({}, [] {
    const std::vector<int> before = inheritable_descriptors();
    sigset_t blocked;
    sigemptyset(&blocked);
    sigaddset(&blocked, SIGUSR1);
    pthread_sigmask(SIG_BLOCK, &blocked, nullptr);
    CHECK(exercise());
    // The later of these workers are started by the monitor, which blocks every signal.
    event together{4};
    const dispatch::group g;
    for (int i = 0; i < 4; ++i) {
      g.async(queue::global(), [&] {
        together.meet();
        std::string words[] = {"grep", "-Eq", "^SigBlk:.0+200$", "/proc/self/status"};
        char* arguments[] = {words[0].data(), words[1].data(), words[2].data(), words[3].data(),
                             nullptr};
        pid_t child = 0;
        CHECK(posix_spawnp(&child, "grep", nullptr, nullptr, arguments, environ) == 0);
        CHECK(exits_with_zero(child));
        CHECK(inheritable_descriptors() == before);
      });
    }
    g.wait();
  });
}

#endif
#endif

}  // namespace any_time_test
}  // namespace
