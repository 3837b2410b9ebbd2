// Water marks, intervals, barriers and back-pressure.
#include <chrono>

#include "io/fixtures.hpp"
#include "support/allocations.hpp"

namespace {
namespace channel_policy_test {

using namespace fixtures;
using namespace std::chrono_literals;
using sizes = std::vector<std::size_t>;

dispatch::queue global() { return dispatch::queue::global(); }

TEST_CASE("water marks bound the size of each delivery") {
  const std::string text = pattern(1000);
  const temporary_file file{text};
  const auto channel = io::channel::open(file.path);
  const auto deliveries = [&] {
    const recorder calls;
    channel.read(0, 1000, global(), calls);
    const result all = calls.finish();
    CHECK((all.text == text));
    return all.sizes;
  };
  channel.set_high_water(300);
  CHECK(deliveries() == sizes{300, 300, 300, 100});
  channel.set_low_water(SIZE_MAX);
  CHECK(deliveries() == sizes{300, 300, 300, 100});
  channel.set_high_water(SIZE_MAX);
  CHECK(deliveries() == sizes{1000});
  channel.set_high_water(0);
  CHECK(deliveries() == sizes(1000, 1));

  const auto writer = io::channel::stream(file.descriptor);
  const recorder calls;
  writer.set_high_water(400);
  writer.write(text, global(), calls);
  CHECK(calls.finish().sizes == sizes{600, 200, 0});
}

TEST_CASE("equal water marks cut a trickle into records") {
  ends both;
  const auto channel = io::channel::stream(both.in);
  const recorder calls;
  channel.set_low_water(10);
  channel.set_high_water(10);
  channel.read(SIZE_MAX, global(), calls);
  for (int each = 0; each < 11; ++each) put(both.out, "abc");
  both.close_out();
  CHECK(calls.finish().sizes == sizes{10, 10, 10, 3});
}

TEST_CASE("an interval delivers what is below the low-water mark, and if strict even nothing") {
  for (const bool strict : {false, true}) {
    const ends both;
    const auto channel = io::channel::stream(both.in);
    const recorder calls;
    channel.set_low_water(1000);
    channel.set_interval(2ms, strict);
    const auto start = std::chrono::steady_clock::now();
    channel.read(SIZE_MAX, global(), calls);
    if (!strict) put(both.out, "few");
    const call first = calls.take();
    CHECK(std::chrono::steady_clock::now() - start >= 2ms);
    CHECK(!first.done);
    CHECK(first.bytes == (strict ? "" : "few"));
    channel.stop();
    CHECK(calls.finish().text.empty());
  }
}

TEST_CASE("a barrier runs after earlier handlers, and before later operations start") {
  const ends both{medium::sockets};
  const auto channel = io::channel::stream(both.in);
  std::string log;
  channel.read(1, global(), [&](bool, auto, auto) { log += "read "; });
  channel.barrier([&] {
    put(channel.descriptor(), "1");
    log += "first ";
  });
  channel.barrier(dispatch::queue::serial(), [&] {
    put(channel.descriptor(), "2");
    log += "second ";
  });
  channel.write("3", global(), [&](bool, auto, auto) { log += "write"; });
  put(both.out, "x");
  CHECK(get(both.out, 3) == "123");
  close_and_wait(channel);
  CHECK(log == "read first second write");
}

TEST_CASE("a stopped channel still runs its barriers, in order") {
  const ends both;
  const auto channel = io::channel::stream(both.in);
  std::string log;
  const auto note = [&](bool, auto, std::error_code error) { log += error ? 'c' : '?'; };
  channel.read(1, global(), note);
  channel.barrier([&] { log += 'b'; });
  channel.read(1, global(), note);
  channel.stop();
  close_and_wait(channel);
  CHECK(log == "cbc");
}

TEST_CASE("a slow handler holds the reader back") {
  const temporary_file file{pattern(4'000'000)};
  const auto channel = io::channel::stream(file.descriptor);
  std::size_t seen = 0;
  channel.read(SIZE_MAX, global(), [&](bool, const io::data& bytes, std::error_code) {
    seen += bytes.size();
    CHECK(bytes.size() <= 1'000'000);
    // Gives the channel every chance to run ahead.
    CHECK(read_all(io::channel::open("/dev/zero"), 1'000'000).text.size() == 1'000'000);
    CHECK(::lseek(file.descriptor, 0, SEEK_CUR) == static_cast<off_t>(seen));
  });
  close_and_wait(channel);
  CHECK(seen == 4'000'000);
}

TEST_CASE("writes go on while their handlers cannot run") {
  const ends both;
  const auto queue = dispatch::queue::serial();
  const auto channel = io::channel::stream(both.out);
  const recorder calls;
  queue.suspend();
  for (const char* piece : {"a", "b", "c"}) channel.write(piece, queue, calls);
  CHECK(get(both.in, 3) == "abc");
  queue.resume();
  for (int each = 0; each < 3; ++each) CHECK(!calls.finish().error);
}

TEST_CASE("small deliveries that are kept do not pin large buffers") {
  const ends both;
  const auto channel = io::channel::stream(both.in);
  const recorder calls;
  const support::allocation_counter counter;
  channel.read(SIZE_MAX, global(), calls);
  io::data kept;
  for (int each = 0; each < 100; ++each) {
    put(both.out, "x");
    kept += calls.take().bytes;
  }
  channel.stop();
  close_and_wait(channel);
  CHECK(kept == std::string(100, 'x'));
  CHECK(counter.live_bytes() < 200'000);
}

#if SIZE_MAX == UINT32_MAX
TEST_CASE("a read to the end goes on past the size of the address space") {
  const auto channel = io::channel::open("/dev/zero");
  const mailbox<std::error_code> ended;
  std::uint64_t total = 0;
  channel.read(SIZE_MAX, global(), [&](bool done, const io::data& bytes, std::error_code error) {
    total += bytes.size();
    if (total > SIZE_MAX) channel.stop();
    if (done) ended.put(error);
  });
  CHECK(ended.take() == std::errc::operation_canceled);
}
#endif

}  // namespace channel_policy_test
}  // namespace
