#include <atomic>
#include <optional>

#include "io/fixtures.hpp"

namespace {
namespace descriptor_source_test {

using namespace fixtures;

TEST_CASE("a read source reports the bytes available, and then the end") {
  for (const medium kind : {medium::pipe, medium::sockets}) {
    ends both{kind};
    const io::read_source source{dispatch::queue::serial(), both.in};
    const mailbox<std::string> texts;
    source.on_event([texts, source, in = both.in](std::uint64_t count) {
      if (count == 0) source.cancel();
      texts.put(get(in, static_cast<std::size_t>(count)));
    });
    source.activate();
    put(both.out, "hello");
    CHECK(texts.take() == "hello");
    put(both.out, "again!");
    CHECK(texts.take() == "again!");
    CHECK(!is_nonblocking(both.in));
    both.close_out();
    CHECK(texts.take().empty());
    cancel_and_wait(source);
    CHECK(texts.empty());
  }
}

TEST_CASE("a read source reports bytes that precede a hang-up, for as long as they are unread") {
  ends both;
  put(both.out, "abc");
  both.close_out();
  const io::read_source source{dispatch::queue::global(), both.in};
  const events counts;
  source.on_event([counts, source, in = both.in](std::uint64_t count) {
    if (get(in, 1).empty()) source.cancel();
    counts.put(count);
  });
  source.activate();
  for (const unsigned expected : {3U, 2U, 1U, 0U}) CHECK(counts.take() == expected);
  cancel_and_wait(source);
}

TEST_CASE("a handler that takes no count is called for as long as there is input, and no longer") {
  for (const medium kind : {medium::pipe, medium::tcp, medium::terminal}) {
    const ends both{kind};
    const io::read_source source{dispatch::queue::global(), both.in};
    const mailbox<std::string> texts;
    source.on_event([texts, in = both.in] { texts.put(get(in, 1)); });
    source.activate();
    for (int round = 0; round < 50; ++round) {
      put(both.out, "ab");
      CHECK(texts.take() == "a");
      CHECK(texts.take() == "b");
    }
    cancel_and_wait(source);  // A call too many would be stuck in its read.
  }
}

TEST_CASE("a suspended read source reports what has gathered when it is resumed") {
  const ends both;
  const io::read_source source{dispatch::queue::serial(), both.in};
  const mailbox<std::string> texts;
  source.on_event([texts, in = both.in](std::uint64_t count) {
    texts.put(get(in, static_cast<std::size_t>(count)));
  });
  source.suspend();
  source.activate();
  put(both.out, "ab");
  put(both.out, "cd");
  source.resume();
  CHECK(texts.take() == "abcd");
  cancel_and_wait(source);
}

TEST_CASE("a write source waits for room, and reports 0 once the reader has gone") {
  ends both;
  const auto queue = dispatch::queue::serial();
  CHECK(first_event(io::write_source{queue, both.out}) > 0);
  ::fcntl(both.out, F_SETFL, O_NONBLOCK);
  std::size_t filled = 0;
  for (const char page[4096] = {}; ::write(both.out, page, sizeof page) > 0;) filled += sizeof page;

  const io::write_source source{queue, both.out};
  std::atomic<bool> draining{false};
  const mailbox<bool> fired;
  source.on_event([&, fired] {
    source.cancel();
    fired.put(draining);
  });
  source.activate();
  queue.sync([] {});
  draining = true;
  CHECK(get(both.in, filled).size() == filled);
  CHECK(fired.take());
  cancel_and_wait(source);
  both.close_in();
  CHECK(first_event(io::write_source{queue, both.out}) == 0);
}

TEST_CASE("sources work on descriptors that are always ready") {
  const auto queue = dispatch::queue::serial();
  const temporary_file file{"0123456789"};
  ::lseek(file.descriptor, 4, SEEK_SET);
  CHECK(first_event(io::read_source{queue, file.descriptor}) == 6);
  CHECK(first_event(io::write_source{queue, file.descriptor}) > 0);
  ::lseek(file.descriptor, 0, SEEK_END);
  CHECK(first_event(io::read_source{queue, file.descriptor}) == 0);
  for (const auto& [path, has_bytes] : {std::pair{"/dev/null", false}, {"/dev/zero", true}}) {
    const int device = ::open(path, O_RDWR);
    CHECK((first_event(io::read_source{queue, device}) != 0) == has_bytes);
    CHECK(first_event(io::write_source{queue, device}) > 0);
    ::close(device);
  }
}

TEST_CASE("a connection to accept is not taken for the end of input") {
  local_port port;
  REQUIRE(::listen(port.descriptor, 1) == 0);
  const int client = port.dial();
  CHECK(first_event(io::read_source{dispatch::queue::global(), port.descriptor}) > 0);
  ::close(client);
}

TEST_CASE("a source on a descriptor that is not open is refused") {
  const auto queue = dispatch::queue::global();
  CHECK(system_error_of([&] { return io::read_source{queue, -1}; }) ==
        std::errc::bad_file_descriptor);
  CHECK(system_error_of([&] { return io::write_source{queue, 1'000'000}; }) ==
        std::errc::bad_file_descriptor);
}

TEST_CASE("a source that is dropped in any state is cancelled") {
  const ends both;
  put(both.out, "x");
  const auto queue = dispatch::queue::serial();
  std::optional<io::read_source> source{std::in_place, queue, both.in};
  const dispatch::semaphore cancelled;
  int calls = 0;
  int expected = 0;
  source->on_cancel([cancelled] { cancelled.signal(); });
  source->on_event([&] { ++calls; });
  SUBCASE("inactive") { source.reset(); }
  SUBCASE("suspended") {
    source->suspend();
    source->activate();
    source.reset();
  }
  SUBCASE("inside its own handler") {
    expected = 1;
    source->on_event([&] {
      ++calls;
      source.reset();
    });
    queue.sync([&] { source->activate(); });
  }
  cancelled.wait();
  CHECK(calls == expected);
}

TEST_CASE("every source on one descriptor hears of it") {
  const ends both;
  const dispatch::semaphore heard;
  std::vector<io::read_source> sources;
  for (int each = 0; each < 4; ++each) {
    const auto& source = sources.emplace_back(dispatch::queue::global(), both.in);
    source.on_event([source, heard] {
      source.cancel();
      heard.signal();
    });
    source.activate();
  }
  cancel_and_wait(sources[1]);
  put(both.out, "x");
  for (int each = 0; each < 3; ++each) heard.wait();
  for (const auto& source : sources) cancel_and_wait(source);
  CHECK(!heard.try_wait());
}

TEST_CASE("a read and a write source share a socket while either is made again and again") {
  const ends both{medium::sockets};
  const auto queue = dispatch::queue::serial();
  const mailbox<std::string> texts;
  const io::read_source reader{queue, both.in};
  reader.on_event([texts, in = both.in](std::uint64_t count) {
    texts.put(get(in, static_cast<std::size_t>(count)));
  });
  reader.activate();
  for (int round = 0; round < 200; ++round) {
    CHECK(first_event(io::write_source{queue, both.in}) > 0);
    put(both.out, "r");
    CHECK(texts.take() == "r");
  }
  cancel_and_wait(reader);

  std::size_t filled = 0;
  for (const char page[4096] = {};;) {
    const ssize_t count = ::send(both.in, page, sizeof page, MSG_DONTWAIT);
    if (count < 0) break;
    filled += static_cast<std::size_t>(count);
  }
  const io::write_source writer{queue, both.in};
  const events room;
  writer.on_event([room, writer](std::uint64_t count) {
    writer.cancel();
    room.put(count);
  });
  writer.activate();
  for (int round = 0; round < 200; ++round) {
    put(both.out, "w");
    CHECK(first_event(io::read_source{queue, both.in}) == 1);
    CHECK(get(both.in, 1) == "w");
  }
  CHECK(room.empty());
  CHECK(get(both.out, filled).size() == filled);
  CHECK(room.take() > 0);
  cancel_and_wait(writer);
}

TEST_CASE("a descriptor number that is closed in the cancel handler and reused starts afresh") {
  const auto queue = dispatch::queue::serial();
  for (int round = 0; round < 200; ++round) {
    const ends noisy;
    const ends quiet;
    const int number = ::dup(noisy.in);
    const dispatch::semaphore reused;
    const io::read_source former{queue, number};
    former.on_event([] {});
    former.on_cancel([&, reused] {
      ::dup2(quiet.in, number);
      reused.signal();
    });
    former.activate();
    put(noisy.out, "stale");
    former.cancel();
    reused.wait();

    const io::read_source later{queue, number};
    const events counts;
    later.on_event([counts, later](std::uint64_t count) {
      later.cancel();
      counts.put(count);
    });
    later.activate();
    queue.sync([] {});
    put(quiet.out, "ok");
    CHECK(counts.take() == 2);
    cancel_and_wait(later);
    ::close(number);
  }
}

TEST_CASE("closing in the cancel handler really closes") {
  ends both{medium::sockets};
  const io::read_source source{dispatch::queue::serial(), both.in};
  source.on_event([] {});
  source.on_cancel([in = std::exchange(both.in, -1)] { ::close(in); });
  source.activate();
  source.cancel();
  CHECK(get(both.out, 1).empty());
}

}  // namespace descriptor_source_test
}  // namespace
