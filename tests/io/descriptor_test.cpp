// How channels treat descriptors that others share: their flags, hang-ups and SIGPIPE.
#include <chrono>
#include <csignal>
#include <thread>

#include "io/fixtures.hpp"

namespace {
namespace descriptor_test {

using namespace fixtures;
using namespace std::chrono_literals;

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

TEST_CASE("channels that write to one description at once lose nothing, and leave its flags") {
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

constexpr medium shared_kinds[] = {medium::pipe, medium::fifo, medium::terminal};

TEST_CASE("plain writes never fail because a channel writes to the same description") {
  for (const medium kind : shared_kinds) {
    const ends both{kind};
    const std::size_t size = kind == medium::terminal ? 300'000 : 4'000'000;
    const auto channel = io::channel::stream(both.out);
    std::thread reader([&] { CHECK(get(both.in, size + 300).size() == size + 300); });
    channel.write(std::string(size, 'x'), dispatch::queue::global(), recorder{});
    int borrowed = 0;
    for (int each = 0; each < 300; ++each) put(both.out, "y");
    while (channel.pending_write_bytes() != 0) borrowed += is_nonblocking(both.out) ? 1 : 0;
    reader.join();
    close_and_wait(channel);
    CHECK(borrowed == 0);
  }
}

TEST_CASE("a write to a blocking descriptor that nobody reads can be stopped, and loses nothing") {
  const auto check_stop = [](int from, int to) {
    const auto channel = io::channel::stream(from);
    const std::string text = pattern(1'000'000);
    const recorder calls;
    channel.set_low_water(SIZE_MAX);
    channel.set_interval(1ms, true);
    channel.write(text, dispatch::queue::global(), calls);
    // Until a whole interval has passed with no progress.
    for (std::size_t before = 0, rest = SIZE_MAX; rest != before;) {
      before = std::exchange(rest, calls.take().bytes.size());
    }
    channel.stop();
    const call last = calls.last();
    CHECK(last.error == std::errc::operation_canceled);
    CHECK((get(to, text.size() - last.bytes.size()) + last.bytes.to_string() == text));
    close_and_wait(channel);
  };
  for (const medium kind : shared_kinds) {
    const ends both{kind};
    check_stop(both.out, both.in);
    if (kind == medium::terminal) check_stop(both.in, both.out);
  }
}

TEST_CASE("of two channels that wait on one blocking descriptor, the loser can be stopped") {
  for (const medium kind : shared_kinds) {
    const ends both{kind};
    const recorder calls;
    const io::channel rivals[] = {io::channel::stream(both.in), io::channel::stream(both.in)};
    for (int round = 0; round < 20; ++round) {
      for (const io::channel& each : rivals) each.read(1, dispatch::queue::global(), calls);
      put(both.out, "x");
      CHECK(calls.take().bytes == "x");
    }
    for (const io::channel& each : rivals) each.stop();
    for (const io::channel& each : rivals) close_and_wait(each);
  }
}

TEST_CASE("a FIFO ends with its writer, and refuses the wrong direction and a write to nobody") {
  ends both{medium::fifo};
  const auto reader = io::channel::stream(both.in);
  const auto writer = io::channel::stream(both.out);
  CHECK(read_all(writer).error == std::errc::bad_file_descriptor);
  CHECK(write_all(reader, "x").error == std::errc::bad_file_descriptor);
  CHECK(!write_all(writer, "abc").error);
  SUBCASE("the writer goes") {
    both.close_out();
    CHECK(read_all(reader).text == "abc");
  }
  SUBCASE("the reader goes") {
    both.close_in();
    CHECK(write_all(writer, "x").error == std::errc::broken_pipe);
  }
}

TEST_CASE("a write leaves a SIGPIPE that the program has pending") {
  std::thread([] {
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGPIPE);
    ::pthread_sigmask(SIG_BLOCK, &signals, nullptr);
    ::pthread_kill(::pthread_self(), SIGPIPE);
    ends both;
    both.close_in();
    CHECK(write_all(io::channel::stream(both.out), "x").error == std::errc::broken_pipe);
    ::sigpending(&signals);
    CHECK(sigismember(&signals, SIGPIPE) == 1);
  }).join();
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
  iovec all{text.data(), text.size()};
  const auto write = [&] {
    return arc::detail::transfer_request{POLLOUT, {&all, 1}, {}}.on(both.out);
  };
  CHECK(arc::detail::without_sigpipe(both.out, text.size(), write).count < text.size());
  reader.join();
  std::signal(SIGPIPE, before);
}

TEST_CASE("a write that waits on a terminal ends when the other side hangs up") {
  ends both{medium::terminal};
  const auto channel = io::channel::stream(both.out);
  const recorder calls;
  channel.write(pattern(1'000'000), dispatch::queue::global(), calls);
  CHECK(!calls.take().done);
  both.close_in();
  const call last = calls.last();
  CHECK(last.error == std::errc::io_error);
  CHECK(!last.bytes.empty());
  close_and_wait(channel);
}

TEST_CASE("a write source on a file offers room for more than a byte at a time") {
  const temporary_file file;
  CHECK(first_event(io::write_source{dispatch::queue::global(), file.descriptor}) >= 4096);
}

}  // namespace descriptor_test
}  // namespace
