#include "native/probes.hpp"

#include <blockarc/dispatch.hpp>

#include <chrono>
#include <cstdint>
#include <exception>
#include <future>
#include <stdexcept>
#include <string_view>

namespace {
namespace dispatch_test {

namespace dispatch = arc::dispatch;
using native_probes::lend_literal;
using native_probes::token;
using action = void (^)();

TEST_CASE("a task that is a native literal runs after its frame has gone, and is released") {
  const auto queue = dispatch::queue::serial();
  const dispatch::group group;
  int sum = 0;
  arc::weak<token> life;
  const auto lend = [&](auto keep) { life = lend_literal(sum, keep); };
  queue.suspend();
  SUBCASE("async") {
    lend([&](action b) { queue.async(b); });
  }
  SUBCASE("async of a stack_block") {
    lend([&](action b) { queue.async(arc::stack_block{b}); });
  }
  SUBCASE("barrier_async") {
    lend([&](action b) { queue.barrier_async(b); });
  }
  SUBCASE("submit") {
    lend([&](action b) { static_cast<void>(queue.submit(b)); });
  }
  SUBCASE("work_item") {
    lend([&](action b) { queue.async(dispatch::work_item{b}); });
  }
  SUBCASE("work_item::notify") {
    const dispatch::work_item item{[] {}};
    lend([&](action b) { item.notify(queue, b); });
    item();
  }
  SUBCASE("after") {
    lend([&](action b) {
      queue.after(std::chrono::milliseconds(1), b).notify(queue, [entry = group.token()] {});
    });
  }
  SUBCASE("group::async") {
    lend([&](action b) { group.async(queue, b); });
  }
  SUBCASE("group::notify") {
    const auto entry = group.token();
    lend([&](action b) { group.notify(queue, b); });
  }
  CHECK(!life.expired());
  queue.resume();
  group.wait();
  queue.sync([] {});
  CHECK(sum == 7);
  CHECK(life.expired());
}

TEST_CASE("cancelling a work item releases its native block") {
  int sum = 0;
  dispatch::work_item item{[] {}};
  const auto life = lend_literal(sum, [&](action b) { item = dispatch::work_item{b}; });
  CHECK(!life.expired());
  item.cancel();
  CHECK(life.expired());
  CHECK(sum == 0);
}

TEST_CASE("sync, apply and submit give a native block its arguments and take its result") {
  const auto queue = dispatch::queue::serial();
  __block std::size_t sum = 0;
  queue.apply(4, ^(std::size_t index) {
    sum += index;
  });
  CHECK(sum == 6);
  const std::size_t now = queue.sync(^{
    return sum + 1;
  });
  CHECK(now == 7);
  auto later = queue.submit(^{
    return sum + 2;
  });
  CHECK(later.get() == 8);
}

TEST_CASE("a null native block is refused as a task") {
  const auto queue = dispatch::queue::serial();
  const action none = nullptr;
  CHECK_THROWS_AS(queue.async(none), arc::usage_error);
  CHECK_THROWS_AS(queue.async(arc::stack_block{none}), arc::usage_error);
  CHECK_THROWS_AS(queue.async(arc::native_block{none}), arc::usage_error);
  CHECK_THROWS_AS(static_cast<void>(queue.submit(none)), arc::usage_error);
  CHECK_THROWS_AS(queue.sync(none), arc::usage_error);
  CHECK_THROWS_AS(dispatch::work_item{none}, arc::usage_error);
  CHECK_THROWS_AS(dispatch::group().notify(queue, none), arc::usage_error);
}

TEST_CASE("a source keeps native handlers until it is cancelled") {
  const auto queue = dispatch::queue::serial();
  const dispatch::add_source source{queue};
  int sum = 0;
  arc::weak<token> event;
  SUBCASE("with the argument") {
    event = lend_literal<std::uint64_t>(sum, [&](auto b) { source.on_event(b); });
  }
  SUBCASE("without it") {
    event = lend_literal(sum, [&](action b) { source.on_event(b); });
  }
  const auto cancel = lend_literal(sum, [&](action b) { source.on_cancel(b); });
  source.activate();
  source.merge(1);
  while (queue.sync([&] { return sum; }) == 0) continue;
  source.cancel();
  while (queue.sync([&] { return sum; }) == 7) continue;
  CHECK(sum == 14);
  CHECK(event.expired());
  CHECK(cancel.expired());
}

TEST_CASE("the exception handler may be a native literal") {
  int sum = 0;
  dispatch::exception_handler before;
  const auto life = lend_literal<std::exception_ptr, std::string_view>(
      sum, [&](auto b) { before = dispatch::set_exception_handler(b); });
  const auto queue = dispatch::queue::serial();
  queue.async(^{
    throw std::runtime_error("reported");
  });
  queue.sync([] {});
  dispatch::set_exception_handler(before);
  CHECK(sum == 7);
  CHECK(life.expired());
}

TEST_CASE("the main waker may be a native literal") {
  int sum = 0;
  const auto life = lend_literal(sum, [](action b) { dispatch::set_main_waker(b); });
  dispatch::queue::main().async([] {});
  dispatch::set_main_waker(nullptr);
  CHECK(dispatch::drain_main() == 1);
  CHECK(sum == 7);
  CHECK(life.expired());
}

}  // namespace dispatch_test
}  // namespace
