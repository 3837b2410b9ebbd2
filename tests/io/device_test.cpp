// Descriptors on which no bytes, or no count of them, is not the end; and files that are fussy.
#include <sys/ioctl.h>

#include <csignal>
#include <thread>

#include "io/fixtures.hpp"

namespace {
namespace device_test {

using namespace fixtures;

dispatch::queue global() { return dispatch::queue::global(); }

TEST_CASE("a terminal with VMIN=0 is waited for, and ends when it hangs up") {
  for (const int flags : {0, O_NONBLOCK, -1}) {
    ends both{medium::terminal};
    make_raw(both.in, 0);
    if (flags != -1) ::fcntl(both.in, F_SETFL, flags);
    const auto channel =
        flags != -1 ? io::channel::stream(both.in) : io::channel::open(::ptsname(both.out));
    const recorder calls;
    channel.set_interval(std::chrono::milliseconds(1), true);
    channel.read(3, global(), calls);
    REQUIRE(!calls.take().done);
    put(both.out, "abc");
    CHECK(calls.finish().text == "abc");
    channel.read(3, global(), calls);
    both.close_out();
    CHECK(calls.finish().text.empty());
    close_and_wait(channel);
  }
}

TEST_CASE("the end of input that is typed at a terminal ends a read") {
  const ends both{medium::terminal};
  termios settings{};
  ::tcgetattr(both.in, &settings);
  settings.c_lflag |= ICANON;
  settings.c_cc[VEOF] = 4;
  ::tcsetattr(both.in, TCSANOW, &settings);
  put(both.out, "line\n\4");
  const result all = read_all(io::channel::stream(both.in));
  CHECK((all.text == "line\n" && !all.error));
  put(both.out, "\4");
  CHECK(first_event(io::read_source{global(), both.in}) == 0);
}

#ifdef __linux__
void await_readiness(int descriptor, short events) {
  pollfd query{descriptor, events, 0};
  CHECK(::poll(&query, 1, -1) == 1);
}

TEST_CASE("the status of a terminal in packet mode is not the end of input") {
  const ends both{medium::terminal};
  int on = 1;
  REQUIRE(::ioctl(both.out, TIOCPKT, &on) == 0);
  ::tcflush(both.in, TCIOFLUSH);
  CHECK(first_event(io::read_source{global(), both.out}) == 1);
}

TEST_CASE("urgent data does not hide the bytes behind it") {
  for (const std::string after : {"after", ""}) {
    const ends both{medium::tcp};
    CHECK(::send(both.out, "!", 1, MSG_OOB) == 1);
    put(both.out, after);
    ::shutdown(both.out, SHUT_WR);
    await_readiness(both.in, POLLRDHUP);
    CHECK((first_event(io::read_source{global(), both.in}) == 0) == after.empty());
    CHECK(read_all(io::channel::stream(both.in)).text == after);
  }
}

TEST_CASE("an empty message is not the end of input") {
  for (const int type : {SOCK_DGRAM, SOCK_SEQPACKET}) {
    int both[2];
    REQUIRE(::socketpair(AF_UNIX, type, 0, both) == 0);
    put(both[1], "");
    put(both[1], "abc");
    const auto channel = io::channel::stream(both[0]);
    CHECK(read_all(channel, 3).text == "abc");
    ::close(both[1]);
    if (type == SOCK_SEQPACKET) CHECK(read_all(channel).text.empty());
    close_and_wait(channel);
    ::close(both[0]);
  }
}

TEST_CASE("a read source finds the end of a file whose size says otherwise") {
  for (const char* path : {"/sys/devices/system/cpu/online", "/proc/version"}) {
    const int file = ::open(path, O_RDONLY);
    if (file < 0) continue;  // /sys need not be mounted.
    CHECK(first_event(io::read_source{global(), file}) != 0);
    CHECK(!get(file, 100'000).empty());
    CHECK(first_event(io::read_source{global(), file}) == 0);
    ::close(file);
  }
  const temporary_file sparse;
  CHECK(::ftruncate(sparse.descriptor, 5000) == 0);
  CHECK(first_event(io::read_source{global(), sparse.descriptor}) == 5000);
}

TEST_CASE("one read of the estimate takes the whole of a short file that claims no size") {
  // A number in /proc/sys is given only to a read at its start.
  for (const char* path : {"/proc/sys/kernel/pid_max", "/proc/version"}) {
    const int file = ::open(path, O_RDONLY);
    if (file < 0) continue;
    const std::uint64_t estimate = first_event(io::read_source{global(), file});
    CHECK(get(file, static_cast<std::size_t>(estimate)).ends_with('\n'));
    ::close(file);
  }
}

TEST_CASE("a file with O_DIRECT is read at any range, and written in whole blocks") {
  const std::string text = pattern(600'123);
  const temporary_file file{text};
  const auto channel = io::channel::open(file.path, O_RDWR | O_DIRECT);
  if (channel.descriptor() < 0) return;  // Not on this file system.
  const recorder calls;
  channel.read(4096, 65536, global(), calls);
  CHECK((calls.finish().text == text.substr(4096, 65536)));
  channel.read(4095, 3, global(), calls);
  CHECK(calls.finish().text == text.substr(4095, 3));
  CHECK(read_all(channel, 5).text == text.substr(0, 5));
  const result rest = read_all(channel);
  CHECK((rest.text == text.substr(5) && !rest.error));

  const io::data blocks = io::data(text).subrange(1, 100) + text.substr(101, 16384 - 100);
  const auto writer = io::channel::open(file.path, O_WRONLY | O_DIRECT);
  CHECK(!write_all(writer, blocks).error);
  CHECK((blocks == get(file.descriptor, 16384)));
}

TEST_CASE("opening a file waits for a lease to be given up, unless it is told not to block") {
  const temporary_file file{"leased"};
  const io::signal_source asked{global(), SIGIO};
  const events requests = events_of(asked);
  if (::fcntl(file.descriptor, F_SETLEASE, F_WRLCK) != 0) return;  // Not on this file system.
  std::thread holder([&] {
    requests.take();
    ::fcntl(file.descriptor, F_SETLEASE, F_UNLCK);
  });
  CHECK(read_all(io::channel::open(file.path)).text == "leased");
  holder.join();

  const temporary_file other;
  REQUIRE(::fcntl(other.descriptor, F_SETLEASE, F_WRLCK) == 0);
  CHECK(read_all(io::channel::open(other.path, O_RDONLY | O_NONBLOCK)).error ==
        std::errc::resource_unavailable_try_again);
  requests.take();
  cancel_and_wait(asked);
}

#endif

}  // namespace device_test
}  // namespace
