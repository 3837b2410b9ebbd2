#include <sys/stat.h>
#include <sys/wait.h>

#include <csignal>
#include <cstdio>
#include <filesystem>
#include <thread>

#include "io/fixtures.hpp"

namespace {
namespace system_source_test {

using namespace fixtures;

events watch(const dispatch::source& source) {
  events seen;
  source.on_event(seen);
  source.activate();
  return seen;
}

auto disposition(int number) {
  struct sigaction current{};
  ::sigaction(number, nullptr, &current);
  return reinterpret_cast<std::uintptr_t>(current.sa_handler);
}

TEST_CASE("a signal source counts deliveries, whichever thread takes them") {
  const io::signal_source source{dispatch::queue::serial(), SIGUSR1};
  const events counts = watch(source);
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
  const events seen[] = {watch(first), watch(second), watch(other)};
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

#if !BLOCKARC_DETAIL_SANITIZED  // The sanitizers cannot start threads after a fork.
TEST_CASE("a signal arrives although every thread of the program blocks it") {
  // Only a forked child has no other thread, not even the watchdog, that could take it.
  const pid_t child = ::fork();
  if (child == 0) {
    ::alarm(20);
    sigset_t blocked;
    sigemptyset(&blocked);
    sigaddset(&blocked, SIGUSR1);
    ::pthread_sigmask(SIG_BLOCK, &blocked, nullptr);
    const io::signal_source source{dispatch::queue::main(), SIGUSR1};
    source.on_event([](std::uint64_t count) { ::_exit(count == 1 ? 0 : 1); });
    source.activate();
    ::kill(::getpid(), SIGUSR1);
    dispatch::run_main();
    ::_exit(2);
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
  const events seen = watch(source);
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

using change = io::file_event;

TEST_CASE("a file source names each change") {
  const temporary_file file{"0123"};
  const io::file_source source{dispatch::queue::serial(), std::filesystem::path(file.path)};
  const events seen = watch(source);
  put(file.descriptor, "ab");
  CHECK(seen.take() == change::written);
  put(file.descriptor, "cdef");
  CHECK(seen.take() == (change::written | change::extended));
  CHECK(::fchmod(file.descriptor, 0640) == 0);
  CHECK(seen.take() == change::attributes);
  const std::string moved = file.path + ".moved";
  CHECK(std::rename(file.path.c_str(), moved.c_str()) == 0);
  CHECK(seen.take() == change::renamed);
  CHECK(::unlink(moved.c_str()) == 0);  // While it is still open.
  CHECK((seen.take() & change::deleted) != 0);
  cancel_and_wait(source);
}

TEST_CASE("a file that is replaced counts as deleted") {
  const temporary_file file;
  const temporary_file replacement;
  const io::file_source source{dispatch::queue::serial(), file.path, change::deleted};
  const events seen = watch(source);
  put(file.descriptor, "unwanted");
  CHECK(std::rename(replacement.path.c_str(), file.path.c_str()) == 0);
  CHECK(seen.take() == change::deleted);
  cancel_and_wait(source);
}

TEST_CASE("a file source on a directory reports entries and its removal") {
  const temporary_file name;
  const std::string directory = name.path + ".d";
  const std::string entry = directory + "/entry";
  REQUIRE(::mkdir(directory.c_str(), 0700) == 0);
  const io::file_source source{dispatch::queue::serial(), directory.c_str()};
  const events seen = watch(source);
  ::close(::creat(entry.c_str(), 0600));
  CHECK(seen.take() == change::written);
  ::unlink(entry.c_str());
  CHECK(seen.take() == change::written);
  ::rmdir(directory.c_str());
  CHECK(seen.take() == change::deleted);
  cancel_and_wait(source);
}

TEST_CASE("hundreds of file sources hear only of their own file, and outlive each other") {
  const auto queue = dispatch::queue::serial();
  const temporary_file busy;
  const temporary_file idle;
  const io::file_source bystander{queue, idle.path};
  const events unexpected = watch(bystander);
  const events seen;
  std::vector<io::file_source> sources;
  for (int each = 0; each < 200; ++each) {
    sources.emplace_back(queue, busy.path).on_event(seen);
    sources.back().activate();
  }
  cancel_and_wait(sources.front());
  put(busy.descriptor, "x");
  for (int each = 1; each < 200; ++each) CHECK((seen.take() & change::written) != 0);
  for (const auto& source : sources) cancel_and_wait(source);
  cancel_and_wait(bystander);
  CHECK(seen.empty());
  CHECK(unexpected.empty());
}

TEST_CASE("a file source on a missing path is refused") {
  const temporary_file name;
  CHECK(system_error_of([&] {
          return io::file_source{dispatch::queue::global(), name.path + ".missing"};
        }) == std::errc::no_such_file_or_directory);
}

#endif

}  // namespace system_source_test
}  // namespace
