#include <sys/stat.h>
#include <sys/wait.h>

#include <csignal>
#include <cstddef>
#include <thread>

#include "io/fixtures.hpp"
#include "support/child.hpp"

#if defined(__linux__) && __has_include(<linux/seccomp.h>)
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#endif

namespace {
namespace system_source_test {

using namespace fixtures;

auto disposition(int number) {
  struct sigaction current{};
  ::sigaction(number, nullptr, &current);
  return reinterpret_cast<std::uintptr_t>(current.sa_handler);
}

TEST_CASE("a signal source counts deliveries, whichever thread takes them") {
  const io::signal_source source{dispatch::queue::serial(), SIGUSR1};
  const events counts = events_of(source);
  std::raise(SIGUSR1);
  CHECK(counts.take() == 1);
  std::thread([] { std::raise(SIGUSR1); }).join();
  CHECK(counts.take() == 1);
  dispatch::queue::global().async([] { std::raise(SIGUSR1); });
  CHECK(counts.take() == 1);
  source.suspend();
  for (int each = 0; each < 5; ++each) std::raise(SIGUSR1);
  source.resume();
  CHECK(counts.take() == 5);
  cancel_and_wait(source);
}

TEST_CASE("sources of one signal each see it, and the last restores the disposition") {
  const auto queue = dispatch::queue::serial();
  std::signal(SIGUSR1, SIG_IGN);
  const auto ignored = disposition(SIGUSR1);
  const io::signal_source first{queue, SIGUSR1};
  const io::signal_source second{queue, SIGUSR1};
  const io::signal_source other{queue, SIGUSR2};
  CHECK(disposition(SIGUSR1) == ignored);
  const events seen[] = {events_of(first), events_of(second), events_of(other)};
  std::raise(SIGUSR1);
  CHECK(seen[0].take() == 1);
  CHECK(seen[1].take() == 1);
  cancel_and_wait(first);
  std::raise(SIGUSR1);
  CHECK(seen[1].take() == 1);
  cancel_and_wait(second);
  CHECK(disposition(SIGUSR1) == ignored);
  cancel_and_wait(other);
  CHECK(seen[0].empty());
  CHECK(seen[2].empty());
  std::signal(SIGUSR1, SIG_DFL);
}

TEST_CASE("a disposition that the program sets while a source is active is there after it") {
  const io::signal_source first{dispatch::queue::global(), SIGUSR1};
  const events seen = events_of(first);
  std::signal(SIGUSR1, SIG_IGN);
  const auto ignored = disposition(SIGUSR1);
  SUBCASE("alone") {}
  SUBCASE("with a later source, which catches the signal again") {
    const io::signal_source second{dispatch::queue::global(), SIGUSR1};
    const events also_seen = events_of(second);
    REQUIRE(disposition(SIGUSR1) != ignored);
    std::raise(SIGUSR1);
    CHECK(seen.take() == 1);
    CHECK(also_seen.take() == 1);
    cancel_and_wait(second);
  }
  cancel_and_wait(first);
  CHECK(disposition(SIGUSR1) == ignored);
  std::signal(SIGUSR1, SIG_DFL);
}

#if !BLOCKARC_DETAIL_SANITIZED  // The sanitizers cannot start threads after a fork.
TEST_CASE("a signal that every thread blocks arrives, or stays pending while it has no source") {
  // Only a forked child has no other thread, not even the watchdog, that could take it.
  const pid_t child = ::fork();
  if (child == 0) {
    ::alarm(20);
    sigset_t blocked;
    sigemptyset(&blocked);
    sigaddset(&blocked, SIGUSR1);
    ::pthread_sigmask(SIG_BLOCK, &blocked, nullptr);
    std::signal(SIGUSR1, SIG_DFL);
    ::kill(::getpid(), SIGUSR1);
    // Each source gets the signal that was sent as the one before ended.
    for (int round = 0; round < 100; ++round) {
      const io::signal_source source{dispatch::queue::main(), SIGUSR1};
      source.on_event([&](std::uint64_t count) { count == 1 ? source.cancel() : ::_exit(1); });
      source.on_cancel([] {
        ::kill(::getpid(), SIGUSR1);
        dispatch::stop_main();
      });
      source.activate();
      dispatch::run_main();
    }
    ::_exit(0);
  }
  int status = -1;
  CHECK(::waitpid(child, &status, 0) == child);
  CHECK(status == 0);
}
#endif

TEST_CASE("a signal that cannot be caught is refused") {
  for (const int number : {0, -1, SIGKILL, SIGSTOP, 1000}) {
    CHECK(system_error_of([&] { return io::signal_source{dispatch::queue::global(), number}; }) ==
          std::errc::invalid_argument);
  }
}

#ifdef __linux__

TEST_CASE("a process source reports the exit once, and does not reap") {
  const auto queue = dispatch::queue::serial();
  ends both;
  const pid_t child = ::fork();
  if (child == 0) {
    char go = 0;
    ::_exit(::read(both.in, &go, 1) == 1 ? 7 : 1);
  }
  const io::process_source source{queue, child};
  const events seen = events_of(source);
  queue.sync([] {});
  CHECK(seen.empty());
  put(both.out, "x");
  CHECK(seen.take() == io::process_event::exit);

  CHECK(first_event(io::process_source{queue, child}) == io::process_source::exit);
  int status = 0;
  CHECK(::waitpid(child, &status, WNOHANG) == child);
  CHECK(WEXITSTATUS(status) == 7);
  CHECK(first_event(io::process_source{queue, child}) == io::process_source::exit);
  cancel_and_wait(source);
  CHECK(seen.empty());
  CHECK(system_error_of([&] { return io::process_source{queue, -1}; }) ==
        std::errc::invalid_argument);
}

#if __has_include(<linux/seccomp.h>)
/// From now on, as some kernels do for a process that has gone. False if that cannot be arranged.
bool make_pidfd_open_answer_einval() {
  sock_filter steps[] = {{BPF_LD | BPF_W | BPF_ABS, 0, 0, offsetof(seccomp_data, nr)},
                         {BPF_JMP | BPF_JEQ | BPF_K, 0, 1, SYS_pidfd_open},
                         {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ERRNO | EINVAL},
                         {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ALLOW}};
  const sock_fprog program{4, steps};
  return ::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
         ::prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0;
}

TEST_CASE("EINVAL from pidfd_open is an exit only if the process has gone") {
  CHECK_IN_FRESH_PROCESS({
    const pid_t child = ::fork();
    if (child == 0) ::_exit(0);
    CHECK(::waitpid(child, nullptr, 0) == child);
    if (!make_pidfd_open_answer_einval()) return;  // An emulator has no filters.
    const auto queue = dispatch::queue::global();
    CHECK(first_event(io::process_source{queue, child}) == io::process_event::exit);
    CHECK(system_error_of([&] { return io::process_source{queue, ::getpid()}; }) ==
          std::errc::invalid_argument);
  });
}
#endif

#endif

}  // namespace system_source_test
}  // namespace
