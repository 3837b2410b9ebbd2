#include <sys/stat.h>

#include <algorithm>
#include <chrono>
#include <csignal>
#include <filesystem>
#include <optional>
#include <stdexcept>
#include <thread>

#include "io/fixtures.hpp"
#include "support/child.hpp"

namespace {
namespace channel_test {

using namespace fixtures;
using namespace std::chrono_literals;
using sizes = std::vector<std::size_t>;

dispatch::queue global() { return dispatch::queue::global(); }

TEST_CASE("a stream is read to a length, or to its end") {
  for (const medium kind : {medium::pipe, medium::sockets}) {
    ends both{kind};
    const auto channel = io::channel::stream(both.in);
    const recorder calls;
    channel.read(5, global(), calls);
    put(both.out, "abc");
    const call first = calls.take();
    CHECK(!first.done);
    CHECK(first.bytes == "abc");
    put(both.out, "defgh");
    CHECK(calls.finish().text == "de");
    CHECK(read_all(channel, 0).sizes == sizes{0});
    both.close_out();
    const result rest = read_all(channel);
    CHECK(rest.text == "fgh");
    CHECK(!rest.error);
    CHECK(!close_and_wait(channel));
    CHECK(calls.empty());
  }
}

TEST_CASE("operations and their handlers keep their order on a concurrent queue") {
  const ends both;
  const auto reader = io::channel::stream(both.in);
  const auto writer = io::channel::stream(both.out);
  const std::string text = pattern(300'000);
  std::string received;
  std::vector<std::size_t> written;
  for (std::size_t each = 0; each < 300; ++each) {
    reader.read(1000, global(), [&, each](bool, const io::data& bytes, std::error_code) {
      CHECK(received.size() / 1000 == each);
      received += bytes.to_string();
    });
    writer.write(text.substr(each * 1000, 1000), global(), [&, each](bool done, auto, auto) {
      if (done) written.push_back(each);
    });
  }
  close_and_wait(writer);
  close_and_wait(reader);
  CHECK((received == text));
  CHECK(written.size() == 300);
  CHECK(std::is_sorted(written.begin(), written.end()));
}

TEST_CASE("both directions of a socket carry 64 MiB at once") {
  const ends both{medium::sockets};
  const std::string block = pattern(std::size_t{1} << 20);
  io::data payload = block;
  while (payload.size() < std::size_t{64} << 20) payload += payload;
  const io::channel channels[] = {io::channel::stream(both.in), io::channel::stream(both.out)};
  const recorder writes[2];
  std::size_t matched[2] = {};
  for (const std::size_t side : {0U, 1U}) {
    channels[side].write(payload, global(), writes[side]);
    channels[side].read(payload.size(), global(), [&, side](bool, io::data bytes, auto) {
      if (bytes == payload.subrange(matched[side], bytes.size())) matched[side] += bytes.size();
    });
  }
  for (const std::size_t side : {0U, 1U}) {
    close_and_wait(channels[side]);
    CHECK(matched[side] == payload.size());
    const call last = writes[side].last();
    CHECK(!last.error);
    CHECK(last.bytes.empty());
  }
}

TEST_CASE("data of many regions is written whole") {
  const temporary_file file;
  io::data lines;
  for (int each = 0; each < 3000; ++each) lines += std::to_string(each);
  CHECK(!write_all(io::channel::stream(file.descriptor), lines).error);
  CHECK((lines == read_all(io::channel::open(file.path)).text));
}

TEST_CASE("a write to a closed peer gives EPIPE and the unwritten bytes, not SIGPIPE") {
  for (const medium kind : {medium::pipe, medium::sockets}) {
    const auto before = std::signal(SIGPIPE, SIG_DFL);
    ends both{kind};
    const auto channel = io::channel::stream(both.out);
    const std::string text = pattern(4'000'000);
    const recorder calls;
    channel.write(text, global(), calls);
    CHECK((get(both.in, 100) == text.substr(0, 100)));
    ::shutdown(both.in, SHUT_RD);
    both.close_in();
    const call last = calls.last();
    CHECK((last.error == std::errc::broken_pipe || last.error == std::errc::connection_reset));
    CHECK(!last.bytes.empty());
    CHECK(last.bytes.size() <= text.size() - 100);
    CHECK(text.ends_with(last.bytes.to_string()));
    const call again = write_all(channel, "again");
    CHECK(again.error == std::errc::broken_pipe);
    CHECK(again.bytes == "again");
    CHECK((std::signal(SIGPIPE, before) == SIG_DFL));
  }
}

TEST_CASE("stop cancels pending operations, and the cleanup runs once") {
  const ends both;
  const auto channel = io::channel::stream(both.in);
  const auto queue = dispatch::queue::serial();
  const mailbox<std::error_code> cleanups;
  const recorder calls;
  channel.on_cleanup(queue, cleanups);
  channel.read(SIZE_MAX, queue, calls);
  channel.read(10, queue, calls);
  put(both.out, "x");
  CHECK(calls.take().bytes == "x");
  channel.stop();
  channel.stop();
  channel.close();
  CHECK(!cleanups.take());
  CHECK(calls.finish().error == std::errc::operation_canceled);
  CHECK(calls.finish().error == std::errc::operation_canceled);
  CHECK(read_all(channel).error == std::errc::operation_canceled);
  CHECK(channel.descriptor() == -1);
  close_and_wait(channel);
  CHECK(cleanups.empty());
  CHECK(calls.empty());
}

TEST_CASE("a stopped read delivers what it had gathered") {
  const ends both;
  const auto channel = io::channel::stream(both.in);
  const recorder calls;
  channel.set_low_water(SIZE_MAX);
  channel.read(SIZE_MAX, global(), calls);
  const std::string text = pattern(300'000);
  put(both.out, text);  // More than the pipe holds, so most of it has been read.
  channel.stop();
  const result all = calls.finish();
  CHECK(all.sizes.size() == 1);
  CHECK(all.error == std::errc::operation_canceled);
  CHECK(!all.text.empty());
  CHECK((all.text + get(both.in, text.size() - all.text.size()) == text));
}

TEST_CASE("a stopped write returns exactly what was not written") {
  ends both;
  const auto channel = io::channel::stream(both.out);
  const std::string text = pattern(1'000'000);
  const recorder calls;
  channel.write(text, global(), calls);
  CHECK(!calls.take().done);
  channel.stop();
  const call last = calls.last();
  CHECK(last.error == std::errc::operation_canceled);
  both.close_out();
  CHECK((get(both.in, text.size()) + last.bytes.to_string() == text));
}

TEST_CASE("closing or dropping a channel lets pending operations finish") {
  const ends both;
  std::optional channel = io::channel::stream(both.in);
  const recorder calls;
  const dispatch::semaphore cleaned;
  auto capture = std::make_shared<int>();
  const std::weak_ptr<int> captured = capture;
  channel->on_cleanup([&, cleaned] {
    CHECK(captured.expired());
    cleaned.signal();
  });
  channel->read(2, global(), [calls, kept = std::move(capture)](auto... all) { calls(all...); });
  SUBCASE("closed") { channel->close(); }
  SUBCASE("dropped") { channel.reset(); }
  CHECK(!cleaned.try_wait());
  put(both.out, "ok");
  CHECK(calls.finish().text == "ok");
  cleaned.wait();
}

TEST_CASE("a bad descriptor, a directory and a missing path give their errors") {
  const temporary_file file;
  const ends both;
  const std::pair<io::channel, std::errc> cases[] = {
      {io::channel::stream(-1), std::errc::bad_file_descriptor},
      {io::channel::random(1'000'000), std::errc::bad_file_descriptor},
      {io::channel::random(both.in), std::errc::invalid_seek},
      {io::channel::open(file.path + ".missing"), std::errc::no_such_file_or_directory},
      {io::channel::open(file.path + '\0'), std::errc::invalid_argument},
      {io::channel::open("/", O_WRONLY), std::errc::is_a_directory}};
  for (const auto& each : cases) {
    CHECK(read_all(each.first).error == each.second);
    const call written = write_all(each.first, "kept");
    CHECK(written.error == each.second);
    CHECK(written.bytes == "kept");
    CHECK(each.first.descriptor() == -1);
    CHECK(close_and_wait(each.first) == each.second);
  }
  CHECK(read_all(io::channel::open("/")).error == std::errc::is_a_directory);
  CHECK(read_all(io::channel::stream(both.out)).error == std::errc::bad_file_descriptor);
  CHECK(write_all(io::channel::open(file.path), "x").error == std::errc::bad_file_descriptor);
  CHECK_THROWS_AS(io::channel::stream(both.in).read(1, global(), nullptr), arc::usage_error);
}

TEST_CASE("an empty file and the devices give the right results") {
  const temporary_file file;
  for (const std::string& path : {file.path, std::string("/dev/null")}) {
    const result nothing = read_all(io::channel::open(path));
    CHECK(nothing.sizes == sizes{0});
    CHECK(!nothing.error);
  }
  CHECK(!write_all(io::channel::open("/dev/null", O_WRONLY), pattern(3'000'000)).error);
  CHECK((read_all(io::channel::open("/dev/zero"), 700'000).text == std::string(700'000, '\0')));
#ifdef __linux__
  const call full = write_all(io::channel::open("/dev/full", O_WRONLY), "no room");
  CHECK(full.error == std::errc::no_space_on_device);
  CHECK(full.bytes == "no room");
#endif
}

TEST_CASE("a random channel works at offsets, in order, and leaves the position alone") {
  const temporary_file file{"0123456789"};
  ::lseek(file.descriptor, 2, SEEK_SET);
  const auto channel = io::channel::random(file.descriptor);
  const recorder calls;
  channel.write(off_t{8}, "abcd", global(), calls);
  channel.read(6U, io::channel::until_end, global(), calls);
  channel.read(0, std::int16_t{3}, global(), calls);
  channel.read(100LL, 5, global(), calls);
  channel.read(-1, 5, global(), calls);
  CHECK(!calls.finish().error);
  CHECK(calls.finish().text == "67abcd");
  CHECK(calls.finish().text == "012");
  const result beyond = calls.finish();
  CHECK((beyond.text.empty() && !beyond.error));
  CHECK(calls.finish().error == std::errc::invalid_argument);
  CHECK(::lseek(file.descriptor, 0, SEEK_CUR) == 2);
}

TEST_CASE("an opened channel creates its file, and closes it before the cleanup") {
  const temporary_file name;
  ::unlink(name.path.c_str());
  const auto channel = io::channel::open(std::filesystem::path(name.path), O_RDWR | O_CREAT, 0600);
  const int descriptor = channel.descriptor();
  CHECK((::fcntl(descriptor, F_GETFD) & FD_CLOEXEC) != 0);
  CHECK(!write_all(channel, "hello world").error);
  const recorder calls;
  channel.read(6, 5, global(), calls);
  CHECK(calls.finish().text == "world");
  CHECK(!close_and_wait(channel));
  CHECK(::fcntl(descriptor, F_GETFD) == -1);
}

TEST_CASE("an opened FIFO waits for its first writer") {
  const temporary_file name;
  ::unlink(name.path.c_str());
  REQUIRE(::mkfifo(name.path.c_str(), 0600) == 0);
  const auto reader = io::channel::open(name.path);
  const recorder calls;
  reader.set_interval(1ms, true);
  reader.read(SIZE_MAX, global(), calls);
  CHECK(!calls.take().done);
  CHECK(!write_all(io::channel::open(name.path, O_WRONLY), "late").error);
  CHECK(calls.finish().text == "late");
}

TEST_CASE("a handler may start the next operation and drop the last handle") {
  ends both;
  std::optional channel = io::channel::stream(both.in);
  const auto queue = dispatch::queue::serial();
  const recorder calls;
  put(both.out, "headbody");
  both.close_out();
  channel->read(4, queue, [&](bool, auto, auto) {
    channel->read(SIZE_MAX, queue, calls);
    channel.reset();
  });
  CHECK(calls.finish().text == "body");
}

TEST_CASE("an operation goes on after its handler has thrown") {
  CHECK_IN_FRESH_PROCESS({
    const mailbox<std::string> labels;
    dispatch::set_exception_handler(
        [labels](std::exception_ptr, std::string_view label) { labels.put(std::string(label)); });
    const temporary_file file{"abc"};
    const auto channel = io::channel::stream(file.descriptor);
    const recorder calls;
    channel.set_high_water(1);
    channel.read(3, dispatch::queue::serial("thrower"), [calls](auto... all) {
      calls(all...);
      throw std::runtime_error("from the handler");
    });
    CHECK(calls.finish().text == "abc");
    for (int each = 0; each < 3; ++each) CHECK(labels.take() == "thrower");
    close_and_wait(channel);
  });
}

TEST_CASE("every operation is done once when submitting, data and stop race") {
  for (int round = 0; round < 100; ++round) {
    ends both{round % 2 == 0 ? medium::pipe : medium::sockets};
    const auto channel = io::channel::stream(both.in);
    const dispatch::semaphore completed;
    std::string received;
    channel.set_interval(50us, round % 3 == 0);
    channel.set_low_water(2);
    const auto read_some = [&] {
      for (int each = 0; each < 10; ++each) {
        channel.read(3, global(), [&, completed](bool done, const io::data& bytes, auto) {
          received += bytes.to_string();
          if (done) completed.signal();
        });
      }
    };
    std::thread other{read_some};
    read_some();
    const std::string text = pattern(40);
    for (int each = 0; each < 40; ++each) {
      put(both.out, text.substr(static_cast<std::size_t>(each), 1));
      if (each == round % 40) channel.stop();
    }
    other.join();
    for (int each = 0; each < 20; ++each) completed.wait();
    close_and_wait(channel);
    CHECK(!completed.try_wait());
    both.close_out();
    CHECK((received + get(both.in, 40) == text));
  }
}

}  // namespace channel_test
}  // namespace
