// The library's threads belong to the process, whichever thread made it start them.
#include "dispatch/probes.hpp"

#ifdef __linux__

#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <sys/resource.h>
#include <unistd.h>
#include <csignal>

namespace {
namespace threads_test {

using namespace probes;

sigset_t only(int number) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, number);
  return set;
}

void block(int number) {
  const sigset_t set = only(number);
  pthread_sigmask(SIG_BLOCK, &set, nullptr);
}

bool is_blocked(int number) {
  sigset_t set;
  pthread_sigmask(SIG_SETMASK, nullptr, &set);
  return sigismember(&set, number) == 1;
}

std::string own_name() {
  char name[16] = {};
  pthread_getname_np(pthread_self(), name, sizeof name);
  return name;
}

int usable_processors() {
  cpu_set_t set;
  sched_getaffinity(0, sizeof set, &set);
  return CPU_COUNT(&set);
}

/// On workers that the caller starts, and on some that the monitor does.
void on_many_workers(const action& body) {
  event together{6};
  event done{6};
  for (int i = 0; i < 6; ++i) queue::global().async([&] { together.meet(), body(), done.set(); });
  done.wait();
}

TEST_CASE("a signal that the main thread blocks for sigwait is taken by no worker") {
  with_pool({.width = 2}, [] {
    block(SIGTERM);
    on_many_workers([] { CHECK((is_blocked(SIGTERM) && !is_blocked(SIGINT))); });
    kill(getpid(), SIGTERM);
    const sigset_t wanted = only(SIGTERM);
    int got = 0;
    CHECK((sigwait(&wanted, &got) == 0 && got == SIGTERM));
  });
}

TEST_CASE("workers that start while the main thread is in sigwait still block its signal") {
  with_pool({.width = 2}, [] {
    block(SIGTERM);
    std::thread server([] {
      eventually(
          [] { return arc::detail::status_of(getpid()) == arc::detail::thread_status::blocked; });
      on_many_workers([] { CHECK(is_blocked(SIGTERM)); });
      kill(getpid(), SIGTERM);
    });
    const sigset_t wanted = only(SIGTERM);
    int got = 0;
    CHECK(sigwait(&wanted, &got) == 0);
    server.join();
  });
}

TEST_CASE("workers that start while the main thread polls take its mask from outside the call") {
  for (const bool unblocks : {true, false}) {
    with_pool({.width = 2}, [unblocks] {
      int ends[2] = {};
      REQUIRE(pipe(ends) == 0);
      if (unblocks) block(SIGTERM);
      std::thread server([&] {
        block(SIGTERM);
        eventually(
            [] { return arc::detail::status_of(getpid()) == arc::detail::thread_status::blocked; });
        on_many_workers([&] { CHECK(is_blocked(SIGTERM) == unblocks); });
        close(ends[1]);
      });
      pollfd done{ends[0], POLLIN, 0};
      const sigset_t meanwhile = only(SIGUSR1);
      CHECK(ppoll(&done, 1, nullptr, unblocks ? &meanwhile : nullptr) == 1);
      server.join();
    });
  }
}

TEST_CASE("workers take neither the signal mask nor the affinity of the first thread to submit") {
  with_pool({.width = 2}, [] {
    const int processors = usable_processors();
    event started;
    std::thread submitter([&] {
      started.wait();
      cpu_set_t one;
      CPU_ZERO(&one);
      CPU_SET(static_cast<std::size_t>(sched_getcpu()), &one);
      sched_setaffinity(0, sizeof one, &one);
      block(SIGUSR2);
      on_many_workers([&] { CHECK((usable_processors() == processors && !is_blocked(SIGUSR2))); });
    });
    started.set();
    submitter.join();
  });
}

TEST_CASE("workers do not take the niceness of a thread that submits") {
  with_pool({.width = 2}, [] {
    const int niceness = getpriority(PRIO_PROCESS, 0);
    as_task(queue::global(), nothing);
    on_new_thread([&] {
      setpriority(PRIO_PROCESS, 0, 19);
      on_many_workers([&] { CHECK(getpriority(PRIO_PROCESS, 0) == niceness); });
    });
  });
}

TEST_CASE("a worker has a name, and half a megabyte of stack where the default is less") {
  with_pool({}, [] {
#ifdef __GLIBC__
    pthread_attr_t small_stacks;
    pthread_attr_init(&small_stacks);
    pthread_attr_setstacksize(&small_stacks, std::size_t{128} << 10);
    pthread_setattr_default_np(&small_stacks);
#endif
    as_task(queue::global(), [] {
      CHECK(own_name() == "blockarc.worker");
      CHECK(arc::detail::ask_for_stack_extent().size >= std::size_t{512} << 10);
    });
  });
}

TEST_CASE("a queue's specific values are not destroyed on the thread that serves timers") {
  static const dispatch::specific_key<std::shared_ptr<void>> key;
  event destroyed;
  std::string where;
  event submitted;
  // The waker holds the clock's thread up inside the delivery, until the task has run.
  event ran;
  dispatch::set_main_waker([&] {
    if (own_name() == "blockarc.clock") submitted.set(), ran.wait();
  });
  {
    const queue q = queue::serial("", queue::main());
    q.set_specific(key, on_destruction([&] { where = own_name(), destroyed.set(); }));
    q.after(0s, action(nothing));
  }
  submitted.wait();
  CHECK(dispatch::drain_main() == 1);
  ran.set();
  destroyed.wait();
  dispatch::set_main_waker(nullptr);
  CHECK(where == "blockarc.worker");
}

}  // namespace threads_test
}  // namespace

#endif
