#include "native/probes.hpp"

#if BLOCKARC_DETAIL_POSIX

#include <blockarc/io.hpp>

#include <system_error>

namespace {
namespace io_test {

namespace dispatch = arc::dispatch;
namespace io = arc::io;
using native_probes::lend_literal;
using action = void (^)();

TEST_CASE("a data keeps a native deleter until its last use") {
  static const char bytes[] = "abc";
  int sum = 0;
  io::data kept;
  const auto life = lend_literal(sum, [&](action b) { kept = io::data(bytes, 3, b); });
  CHECK(sum == 0);
  CHECK(!life.expired());
  kept = {};
  CHECK(sum == 7);
  CHECK(life.expired());
}

TEST_CASE("a channel keeps native handlers, barriers and cleanups until they have run") {
  const auto queue = dispatch::queue::serial();
  const auto channel = io::channel::open("/dev/null");
  int sum = 0;
  queue.suspend();
  const auto read = lend_literal<bool, io::data, std::error_code>(
      sum, [&](auto b) { channel.read(1, queue, b); });
  const auto barrier = lend_literal(sum, [&](action b) { channel.barrier(queue, b); });
  const dispatch::semaphore cleaned;
  channel.on_cleanup(queue, ^{
    cleaned.signal();
  });
  channel.close();
  queue.resume();
  cleaned.wait();
  queue.sync([] {});
  CHECK(sum == 14);
  CHECK(read.expired());
  CHECK(barrier.expired());
}

}  // namespace io_test
}  // namespace

#endif
