// What a forked child does with the parent's work that it finds on its main queue.
#include <sys/wait.h>

#include "io/fixtures.hpp"
#include "support/child.hpp"

namespace {
namespace fork_test {

using namespace fixtures;

int status_of(pid_t child) {
  int status = -1;
  CHECK(::waitpid(child, &status, 0) == child);
  return status;
}

/// Runs `submit`, and returns once the main queue has work.
template <class Submit>
void fill_main_queue(Submit submit) {
  const dispatch::semaphore arrived;
  dispatch::set_main_waker([arrived] { arrived.signal(); });
  submit();
  arrived.wait();
  dispatch::set_main_waker(nullptr);
}

/// `calls` is counted by a handler that is waiting on the main queue.
void check_only_parent_calls(const int& calls) {
  const pid_t child = ::fork();
  dispatch::drain_main();
  if (child == 0) ::_exit(calls);
  CHECK(status_of(child) == 0);
  CHECK(calls == 1);
}

void fork_before_handlers_run() {
  const ends both;
  const auto channel = io::channel::stream(both.in);
  put(both.out, "x");
  int reads = 0;
  fill_main_queue(
      [&] { channel.read(1, dispatch::queue::main(), [&](bool, auto, auto) { ++reads; }); });
  check_only_parent_calls(reads);
  int cleanups = 0;
  channel.on_cleanup(dispatch::queue::main(), [&] { ++cleanups; });
  fill_main_queue([&] { channel.close(); });
  check_only_parent_calls(cleanups);
}

TEST_CASE("a channel's handlers that are queued at a fork run in the parent alone") {
  CHECK_IN_FRESH_PROCESS(fork_before_handlers_run());
}

void fork_in_source_handler() {
  const ends both;
  pid_t child = -1;
  const io::read_source source{dispatch::queue::main(), both.in};
  source.on_event([&] {
    CHECK(get(both.in, 1) == "x");
    child = ::fork();
    dispatch::stop_main();
  });
  source.activate();
  put(both.out, "x");
  dispatch::run_main();
  if (child == 0) ::_exit(0);
  CHECK(status_of(child) == 0);
}

TEST_CASE("a child may return from the handler of a source that forked it") {
  CHECK_IN_FRESH_PROCESS(fork_in_source_handler());
}

#if !BLOCKARC_DETAIL_SANITIZED  // The sanitizers hold signals back inside fork().
void signal_child_at_once() {
  // This runs in the child ahead of the library's own handler, as a quick parent's kill() would.
  ::pthread_atfork(nullptr, nullptr, [] { ::kill(::getpid(), SIGUSR2); });
  const io::signal_source source{dispatch::queue::global(), SIGUSR2};
  const events seen = events_of(source);
  const pid_t child = ::fork();
  if (child == 0) ::_exit(0);
  const int status = status_of(child);
  CHECK((WIFSIGNALED(status) && WTERMSIG(status) == SIGUSR2));
  cancel_and_wait(source);
  CHECK(seen.empty());
}

TEST_CASE("a signal that reaches a child straight after the fork has its earlier effect") {
  CHECK_IN_FRESH_PROCESS(signal_child_at_once());
}
#endif

#if defined(__linux__) && !BLOCKARC_DETAIL_SANITIZED  // The sanitizers have threads of their own.
/// Goes up by one for each thread, an emulator's own included.
nlink_t thread_links() {
  struct stat threads{};
  ::stat("/proc/self/task", &threads);
  return threads.st_nlink;
}

void fork_in_channel_handler() {
  nlink_t at_fork = 0;
  const ends both;
  pid_t child = -1;
  const auto channel = io::channel::stream(both.in);
  channel.read(2, dispatch::queue::main(), [&](bool done, auto, auto) {
    if (!done) child = ::fork();
    at_fork = thread_links();
    dispatch::stop_main();
  });
  put(both.out, "x");
  dispatch::run_main();
  // Had the channel been woken, it would have started a worker.
  if (child == 0) ::_exit(at_fork != 0 && thread_links() == at_fork ? 0 : 1);
  CHECK(status_of(child) == 0);
  put(both.out, "y");
  dispatch::run_main();
}

TEST_CASE("a channel does not go on in a child that returns from its handler") {
  CHECK_IN_FRESH_PROCESS(fork_in_channel_handler());
}
#endif

}  // namespace fork_test
}  // namespace
