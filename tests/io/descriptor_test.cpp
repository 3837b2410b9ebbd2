// How channels treat descriptors that others share: their flags, hang-ups and SIGPIPE.
#include <sys/stat.h>
#include <termios.h>

#include <chrono>
#include <csignal>
#include <thread>

#include "io/fixtures.hpp"

namespace {
namespace descriptor_test {

using namespace fixtures;
using namespace std::chrono_literals;

// Leaves a read waiting on the descriptor.
io::channel waiting_reader(int descriptor, const recorder& calls) {
  auto channel = io::channel::stream(descriptor);
  channel.set_interval(1ms, true);
  channel.read(1, dispatch::queue::global(), calls);
  CHECK(!calls.take().done);
  return channel;
}

TEST_CASE("a channel leaves the flags as it found them, also while it waits") {
  for (const medium kind : {medium::pipe, medium::sockets}) {
    for (const int flags : {0, O_NONBLOCK}) {
      const ends both{kind};
      ::fcntl(both.in, F_SETFL, flags);
      const int before = ::fcntl(both.in, F_GETFL);
      const recorder calls;
      const io::channel channel = waiting_reader(both.in, calls);
      CHECK(::fcntl(both.in, F_GETFL) == before);
      put(both.out, "x");
      CHECK(calls.finish().text == "x");
      CHECK(::fcntl(both.in, F_GETFL) == before);
    }
  }
}

TEST_CASE("flags that the program changes while a read waits stay as it set them") {
  for (const int flags : {0, O_NONBLOCK}) {
    const ends both;
    ::fcntl(both.in, F_SETFL, flags ^ O_NONBLOCK);
    const recorder calls;
    const io::channel channel = waiting_reader(both.in, calls);
    ::fcntl(both.in, F_SETFL, flags);
    put(both.out, "x");
    CHECK(calls.finish().text == "x");
    CHECK(is_nonblocking(both.in) == (flags != 0));
  }
}

TEST_CASE("channels that write to one description at once restore its flags") {
  const ends both;
  const int before = ::fcntl(both.out, F_GETFL);
  const int copy = ::dup(both.out);
  const io::channel channels[] = {io::channel::stream(both.out), io::channel::stream(copy)};
  for (const io::channel& each : channels) {
    each.write(pattern(1'000'000), dispatch::queue::global(), recorder{});
  }
  CHECK(get(both.in, 2'000'000).size() == 2'000'000);
  for (const io::channel& each : channels) close_and_wait(each);
  CHECK(::fcntl(both.out, F_GETFL) == before);
  ::close(copy);
}

/// Two transfers overlap. Gives whether `second` is non-blocking once the first has ended.
bool overlap(int first, int second) {
  arc::detail::nonblocking_claims claims;
  arc::detail::nonblocking_claim both[2];
  CHECK(claims.add(both[0], first, 1) == 0);
  CHECK(claims.add(both[1], second, 1) == 0);
  claims.remove(both[0]);
  const bool protected_still = is_nonblocking(second);
  claims.remove(both[1]);
  return protected_still;
}

TEST_CASE("the last transfer on a description restores its flags") {
  const ends both;
  const int before = ::fcntl(both.in, F_GETFL);
  const int copy = ::dup(both.in);
  for (const int second : {both.in, copy}) {
    CHECK(overlap(both.in, second));
    CHECK(::fcntl(both.in, F_GETFL) == before);
  }
  ::close(copy);
}

TEST_CASE("separate descriptions of one FIFO each get their own flags back") {
  const temporary_file name;
  ::unlink(name.path.c_str());
  REQUIRE(::mkfifo(name.path.c_str(), 0600) == 0);
  const int blocking = ::open(name.path.c_str(), O_RDWR);
  const int nonblocking = ::open(name.path.c_str(), O_RDWR | O_NONBLOCK);
  CHECK(overlap(blocking, nonblocking));
  CHECK(!is_nonblocking(blocking));
  CHECK(is_nonblocking(nonblocking));
  ::close(blocking);
  ::close(nonblocking);
}

// Another process that shares the pipe can make a channel's write block in this way.
TEST_CASE("a blocked write that is cut short by the reader leaving raises no SIGPIPE") {
  const auto before = std::signal(SIGPIPE, SIG_DFL);
  ends both;
  std::string text = pattern(2'000'000);
  std::thread reader([&] {
    get(both.in, 1);
    both.close_in();
  });
  const iovec all{text.data(), text.size()};
  CHECK(arc::detail::write_quietly(both.out, &all, 1) < static_cast<ssize_t>(text.size()));
  reader.join();
  std::signal(SIGPIPE, before);
}

TEST_CASE("a write that waits on a terminal ends when the other side hangs up") {
  const int terminal = ::posix_openpt(O_RDWR | O_NOCTTY);
  REQUIRE((terminal >= 0 && ::grantpt(terminal) == 0 && ::unlockpt(terminal) == 0));
  const int other_side = ::open(::ptsname(terminal), O_RDWR | O_NOCTTY);
  termios settings{};
  REQUIRE(::tcgetattr(other_side, &settings) == 0);
  ::cfmakeraw(&settings);
  ::tcsetattr(other_side, TCSANOW, &settings);

  const auto channel = io::channel::stream(terminal);
  const recorder calls;
  channel.write(pattern(1'000'000), dispatch::queue::global(), calls);
  CHECK(!calls.take().done);
  ::close(other_side);
  const call last = calls.last();
  CHECK(last.error == std::errc::io_error);
  CHECK(!last.bytes.empty());
  close_and_wait(channel);
  ::close(terminal);
}

TEST_CASE("a write source on a file offers room for more than a byte at a time") {
  const temporary_file file;
  CHECK(first_event(io::write_source{dispatch::queue::global(), file.descriptor}) >= 4096);
}

}  // namespace descriptor_test
}  // namespace
