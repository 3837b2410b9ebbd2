// Channels on sockets: failures of the connection, half-closing, and holding back.
#include <netinet/tcp.h>

#include <atomic>
#include <thread>

#include "io/fixtures.hpp"

namespace {
namespace connection_test {

using namespace fixtures;

dispatch::queue global() { return dispatch::queue::global(); }

void start_read_some(const io::channel& channel, std::size_t limit, const recorder& calls) {
  channel.read_some(limit, global(), [calls](io::data bytes, std::error_code error) {
    calls(true, std::move(bytes), error);
  });
}

call read_some(const io::channel& channel, std::size_t limit) {
  const recorder calls;
  start_read_some(channel, limit, calls);
  return calls.take();
}

void await_hang_up(int descriptor) {
  pollfd query{descriptor, 0, 0};
  CHECK(::poll(&query, 1, -1) == 1);
}

void reset_by_peer(ends& both) {
  const linger at_once{1, 0};
  ::setsockopt(both.out, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
  both.close_out();
  await_hang_up(both.in);
}

TEST_CASE("a reset is not a clean end for any read, whichever call the system told of it") {
  ends both{medium::tcp};
  const auto channel = io::channel::stream(both.in);
  reset_by_peer(both);
  SUBCASE("a write") { CHECK(write_all(channel, "x").error == std::errc::connection_reset); }
  SUBCASE("a write of another channel") {
    const int copy = ::dup(both.in);
    const auto other = io::channel::stream(copy);
    CHECK(write_all(other, "x").error == std::errc::connection_reset);
    close_and_wait(other);
    ::close(copy);
  }
  SUBCASE("an earlier read") { CHECK(read_all(channel).error == std::errc::connection_reset); }
  CHECK(read_all(channel).error == std::errc::connection_reset);
  CHECK(read_some(channel, 1).error == std::errc::connection_reset);
  CHECK(write_all(channel, "x").error == std::errc::broken_pipe);
}

TEST_CASE("a peer that has ended its output cleanly has ended it, although a write then fails") {
  ends both{medium::tcp};
  const auto channel = io::channel::stream(both.in);
  put(both.out, "all");
  both.close_out();
  CHECK(!write_all(channel, "x").error);
  await_hang_up(both.in);
  CHECK(write_all(channel, "x").error == std::errc::broken_pipe);
  const result all = read_all(channel);
  CHECK(all.text == "all");
  CHECK(!all.error);
}

TEST_CASE("a refused connection is named to the read and to the write, in either order") {
  local_port port;
  const int caller = port.dial(O_NONBLOCK);
  const auto channel = io::channel::stream(caller);
  SUBCASE("write first") {}
  SUBCASE("read first") { CHECK(read_all(channel).error == std::errc::connection_refused); }
  CHECK(write_all(channel, "x").error == std::errc::connection_refused);
  CHECK(read_all(channel).error == std::errc::connection_refused);
  close_and_wait(channel);
  ::close(caller);
}

TEST_CASE("read_some calls once, with what there is up to its limit, and with nothing at the end") {
  for (const medium kind : {medium::pipe, medium::tcp, medium::fifo}) {
    ends both{kind};
    const auto channel = io::channel::stream(both.in);
    channel.set_low_water(1000);
    channel.set_interval(std::chrono::microseconds(1), true);
    const recorder calls;
    start_read_some(channel, 4, calls);
    start_read_some(channel, SIZE_MAX, calls);
    put(both.out, "abcdef");
    CHECK(calls.take().bytes == "abcd");
    CHECK(calls.take().bytes == "ef");
    put(both.out, "ghi");
    channel.set_high_water(2);
    CHECK(read_some(channel, 9).bytes == "gh");
    CHECK(get(both.in, 1) == "i");
    both.close_out();
    const call end = read_some(channel, 9);
    CHECK((end.bytes.empty() && !end.error));
    close_and_wait(channel);
    CHECK(calls.empty());
  }
}

TEST_CASE("read_some reads files, reports errors without bytes, and refuses a limit of 0") {
  const temporary_file file{"abc"};
  const auto channel = io::channel::open(file.path);
  CHECK(read_some(channel, 2).bytes == "ab");
  CHECK(read_some(channel, 2).bytes == "c");
  CHECK(read_some(channel, 2).bytes.empty());
  CHECK(read_some(io::channel::stream(-1), 2).error == std::errc::bad_file_descriptor);
  CHECK_THROWS_AS(read_some(channel, 0), arc::usage_error);
  CHECK_THROWS_AS(channel.read_some(1, global(), nullptr), arc::usage_error);

  const ends both;
  const auto waiting = io::channel::stream(both.in);
  const recorder calls;
  start_read_some(waiting, 1, calls);
  waiting.stop();
  CHECK(calls.take().error == std::errc::operation_canceled);
}

TEST_CASE("pending_write_bytes counts what is submitted until it is written or given up") {
  ends both{medium::sockets};
  const auto channel = io::channel::stream(both.out);
  const dispatch::semaphore go;
  const recorder calls;
  CHECK(channel.pending_write_bytes() == 0);
  channel.barrier([go] { go.wait(); });
  channel.write("abc", global(), calls);
  channel.write(pattern(4'000'000), global(), calls);
  channel.write("defg", global(), calls);
  CHECK(channel.pending_write_bytes() == 4'000'007);
  go.signal();
  CHECK(calls.take().done);
  const std::size_t rest = calls.take().bytes.size();
  CHECK(channel.pending_write_bytes() <= rest + 4);
  CHECK(channel.pending_write_bytes() > 1'000'000);
  SUBCASE("written") { get(both.in, 4'000'007); }
  SUBCASE("stopped") { channel.stop(); }
  SUBCASE("failed") { both.close_in(); }
  CHECK(calls.last().done);
  CHECK(calls.last().done);
  CHECK(channel.pending_write_bytes() == 0);
  close_and_wait(channel);
  CHECK(write_all(channel, "late").error == std::errc::operation_canceled);
  CHECK(channel.pending_write_bytes() == 0);
}

TEST_CASE("close_writing follows the earlier writes, and waits for neither reads nor handlers") {
  for (const medium kind : {medium::sockets, medium::tcp}) {
    const ends both{kind};
    const auto channel = io::channel::stream(both.in);
    const auto queue = dispatch::queue::serial();
    const std::string text = pattern(8'000'000);
    const recorder reads;
    const recorder writes;
    queue.suspend();
    channel.read(5, global(), reads);
    channel.write(text, queue, writes);
    channel.close_writing();
    channel.close_writing();
    channel.write("late", queue, writes);
    CHECK((get(both.out, text.size() + 1) == text));
    queue.resume();
    CHECK(!writes.last().error);
    CHECK(writes.last().error == std::errc::broken_pipe);
    put(both.out, "reply");
    CHECK(reads.finish().text == "reply");
    CHECK(!close_and_wait(channel));
  }
}

TEST_CASE("close_writing does not pass off a stopped write as whole, and needs a socket") {
  const ends both{medium::sockets};
  const auto channel = io::channel::stream(both.in);
  channel.write(pattern(4'000'000), global(), recorder{});
  channel.close_writing();
  channel.stop();
  close_and_wait(channel);
  CHECK((::send(both.in, "x", 1, MSG_DONTWAIT | MSG_NOSIGNAL) == 1 || errno == EAGAIN));
  const ends pipe;
  CHECK_THROWS_AS(io::channel::stream(pipe.out).close_writing(), arc::usage_error);
}

#ifdef __linux__
TEST_CASE("close_writing does not abort a connection that is being made") {
  local_port port;
  REQUIRE(::listen(port.descriptor, 0) == 0);
  const int first = port.dial();  // Fills the backlog, so that the next has to wait.
  const int caller = port.dial(O_NONBLOCK);
  const auto channel = io::channel::stream(caller);
  const recorder calls;
  channel.close_writing();
  channel.set_interval(std::chrono::milliseconds(1), true);
  channel.read(1, global(), calls);
  CHECK(!calls.take().done);
  channel.stop();
  CHECK(calls.last().error == std::errc::operation_canceled);
  close_and_wait(channel);
  ::close(caller);
  ::close(first);
}
#endif

TEST_CASE("a barrier may put another socket behind the descriptor") {
  const ends first{medium::sockets};
  const ends second{medium::sockets};
  const recorder calls;
  const io::channel channel = waiting_reader(first.in, calls);
  channel.barrier([&] { ::dup2(second.in, first.in); });
  channel.read(1, global(), calls);
  put(first.out, "a");
  CHECK(calls.finish().text == "a");
  CHECK(!calls.take().done);
  put(second.out, "b");
  CHECK(calls.finish().text == "b");
  close_and_wait(channel);
}

TEST_CASE("the failure of a socket is not that of one which is put in its place") {
  ends first{medium::tcp};
  ends second{medium::tcp};
  const auto channel = io::channel::stream(first.in);
  reset_by_peer(first);
  CHECK(read_all(channel).error == std::errc::connection_reset);
  ::dup2(second.in, first.in);
  SUBCASE("it ends cleanly") {
    second.close_out();
    CHECK(!read_all(channel).error);
  }
  SUBCASE("it is reset too") {
    reset_by_peer(second);
    CHECK(write_all(channel, "x").error == std::errc::connection_reset);
    CHECK(read_all(channel).error == std::errc::connection_reset);
  }
}

TEST_CASE("another file may be put behind an idle channel") {
  for (const medium kind : {medium::pipe, medium::fifo, medium::sockets}) {
    const ends first{kind};
    const ends second{kind};
    const recorder calls;
    const io::channel channel = waiting_reader(first.in, calls);
    put(first.out, "a");
    CHECK(calls.finish().text == "a");
    ::dup2(second.in, first.in);
    channel.read(1, global(), calls);
    CHECK(!calls.take().done);
    put(second.out, "b");
    CHECK(calls.finish().text == "b");
    if (kind != medium::sockets) {
      const temporary_file file{"file"};
      ::dup2(file.descriptor, first.in);
      CHECK(read_all(channel, 9).text == "file");
    }
    close_and_wait(channel);
  }
}

TEST_CASE("a handler may put another socket behind the descriptor, amid quick exchanges") {
  const ends first{medium::sockets};
  const ends second{medium::sockets};
  const auto answer = [&, rounds = 0]() mutable {
    if (++rounds == 200) ::dup2(second.in, first.in);
    put(first.in, "!");
  };
  const auto converse = [&] {
    for (int round = 1; round <= 210; ++round) {
      put(round <= 200 ? first.out : second.out, "?");
      CHECK(get(round < 200 ? first.out : second.out, 1) == "!");
    }
  };
  SUBCASE("of a channel") {
    const auto channel = io::channel::stream(first.in);
    channel.read(210, global(), [next = answer](bool, auto, auto) mutable { next(); });
    converse();
    close_and_wait(channel);
  }
  SUBCASE("of a source") {
    const io::read_source source{global(), first.in};
    source.on_event([&, next = answer]() mutable {
      get(first.in, 1);
      next();
    });
    source.activate();
    converse();
    cancel_and_wait(source);
  }
}

TEST_CASE("the interval of a read runs from its start, also after one that stopped short") {
  const ends both{medium::sockets};
  const recorder calls;
  const io::channel channel = waiting_reader(both.in, calls);
  put(both.out, "ab");
  CHECK(calls.finish().text == "a");
  CHECK(read_some(channel, 9).bytes == "b");
  channel.read(1, global(), calls);
  CHECK(!calls.take().done);
  channel.stop();
  close_and_wait(channel);
}

// As dispatch_read does.
TEST_CASE("a read of what is available ends with the bytes that it has waited for") {
  const ends both{medium::sockets};
  const recorder calls;
  const io::channel channel = waiting_reader(both.in, calls);
  arc::detail::handle_access::state(channel).state->change_policy(
      [](auto& policy) { policy = {.low_water = SIZE_MAX, .only_available = true}; });
  channel.read(SIZE_MAX, global(), calls);
  put(both.out, "abc");
  CHECK(calls.finish().text == "a");
  CHECK(calls.finish().text == "bc");
  close_and_wait(channel);
}

void echo(const io::channel& channel, const dispatch::queue& queue) {
  channel.read_some(100, queue, [=](io::data bytes, std::error_code) {
    if (bytes.empty()) return channel.close_writing();
    channel.write(std::move(bytes), queue, [=](bool done, const io::data&, std::error_code error) {
      if (done && !error) echo(channel, queue);
    });
  });
}

TEST_CASE("no event is missed in quick exchanges, nor behind a handler that blocks") {
  const ends blocked{medium::sockets};
  const dispatch::semaphore entered;
  const dispatch::semaphore release;
  const auto blocker = io::channel::stream(blocked.in);
  blocker.read(1, global(), [=](bool, auto, auto) {
    entered.signal();
    release.wait();
  });
  const auto converse = [&](medium kind, const dispatch::queue& queue, bool blocks) {
    const ends both{kind};
    const auto server = io::channel::stream(both.in);
    echo(server, queue);
    for (int round = 0; round < 1000; ++round) {
      const std::string text = std::to_string(round);
      if (blocks && round == 500) {
        put(blocked.out, "x");
        entered.wait();
      }
      put(both.out, text);
      if (get(both.out, text.size()) != text) FAIL_CHECK("round ", round);
    }
    ::shutdown(both.out, SHUT_WR);
    CHECK(get(both.out, 1).empty());
    close_and_wait(server);
  };
  std::thread other{converse, medium::sockets, global(), false};
  converse(medium::tcp, dispatch::queue::serial(), true);
  other.join();
  release.signal();
  close_and_wait(blocker);
}

TEST_CASE("handlers of events that come together may wait for each other, after many brief ones") {
  const ends links[] = {ends{medium::sockets}, ends{medium::sockets}, ends{medium::sockets}};
  const dispatch::group meeting;
  std::vector<io::channel> channels;
  for (const ends& each : links) {
    meeting.enter();
    channels.push_back(io::channel::stream(each.in));
    channels.back().read(300, dispatch::queue::serial(), [&](bool done, auto, auto) {
      if (done) {
        meeting.leave();
        meeting.wait();
      }
      put(each.in, "!");
    });
  }
  for (int round = 0; round < 300; ++round) {
    for (const ends& each : links) put(each.out, "?");
    for (const ends& each : links) CHECK(get(each.out, 1) == "!");
  }
  for (const io::channel& each : channels) close_and_wait(each);
}

TEST_CASE("sockets of several queues that are ready together keep to their high-water marks") {
  constexpr std::size_t length = 2000;
  const ends links[] = {ends{medium::sockets}, ends{medium::sockets}, ends{medium::sockets}};
  const auto send_round = [&] {
    for (const ends& each : links) ::send(each.out, "??", 2, 0);
  };
  std::atomic<std::size_t> calls{0};
  const mailbox<std::size_t> totals;
  std::vector<io::channel> channels;
  for (const ends& each : links) {
    channels.push_back(io::channel::stream(each.in));
    channels.back().set_high_water(1);
    channels.back().read(length, dispatch::queue::serial(),
                         [&, total = std::size_t{0}](bool done, io::data bytes, auto) mutable {
                           if (bytes.size() == 1) ++total;
                           if (++calls % (2 * std::size(links)) == 0) send_round();
                           if (done) totals.put(total);
                         });
  }
  send_round();
  for (std::size_t each = 0; each < std::size(links); ++each) CHECK(totals.take() == length);
  for (const io::channel& each : channels) close_and_wait(each);
}

TEST_CASE("bytes behind a read that stopped short arrive, although nothing more is sent") {
  const ends both{medium::tcp};
  const int on = 1;
  ::setsockopt(both.out, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  const auto channel = io::channel::stream(both.in);
  const dispatch::semaphore finished;
  int rounds = 0;
  // Quick rounds, so that the channel comes to expect nothing after a short read.
  channel.read(SIZE_MAX, dispatch::queue::serial(), [&, finished](bool, io::data bytes, auto) {
    if (!bytes.to_string().ends_with('z')) return;
    if (++rounds == 300) {
      finished.signal();
      return;
    }
    if (rounds % 20 == 0) CHECK(::send(both.out, "a!", 2, MSG_OOB) == 2);
    put(both.out, "z");
  });
  put(both.out, "z");
  finished.wait();
  channel.stop();
  close_and_wait(channel);
}

TEST_CASE("what a handler or its queue holds is destroyed by a worker, not by the event thread") {
  struct witness {
    mailbox<bool> on_worker;
    ~witness() { on_worker.put(arc::detail::this_thread().as_worker != nullptr); }
  };
  const mailbox<bool> on_worker;
  for (int round = 0; round < 100; ++round) {
    const ends both{medium::sockets};
    {
      const auto queue = dispatch::queue::serial();
      const auto channel = io::channel::stream(both.in);
      auto kept = std::make_shared<witness>();
      kept->on_worker = on_worker;
      static const dispatch::specific_key<std::shared_ptr<witness>> key;
      queue.set_specific(key, kept);
      channel.read(1, queue, [kept = std::move(kept)](bool, auto, auto) {});
    }
    put(both.out, "x");
    CHECK(on_worker.take());
  }
}

}  // namespace connection_test
}  // namespace
