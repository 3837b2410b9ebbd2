// What the C functions add to those of gcd.hpp. tests/gcd also runs through them, under -fblocks.
#include <dispatch/dispatch.h>

#include <blockarc/libdispatch_handles.hpp>
#include <stdexcept>
#include <string>

#include "support/allocations.hpp"
#include "support/child.hpp"
#include "support/test.hpp"

namespace {
namespace border_test {

namespace dispatch = arc::dispatch;
using arc::libdispatch::from_handle;
using arc::libdispatch::to_handle;

void nothing(void* /*context*/) {}

TEST_CASE("the globals stand for their objects in every call, and come back as themselves") {
  for (dispatch_object_t each : std::initializer_list<dispatch_object_t>{
           dispatch_get_main_queue(), DISPATCH_QUEUE_CONCURRENT, dispatch_data_empty}) {
    dispatch_retain(each);
    dispatch_release(each);
    dispatch_release(each);
    dispatch_suspend(each);
    CHECK(dispatch_get_context(each) == nullptr);
  }
  CHECK(dispatch_get_current_queue() == &_dispatch_main_q);
  CHECK(std::string(dispatch_queue_get_label(&_dispatch_main_q)) == "com.apple.main-thread");
  CHECK(dispatch_queue_attr_make_with_autorelease_frequency(
            DISPATCH_QUEUE_CONCURRENT, DISPATCH_AUTORELEASE_FREQUENCY_INHERIT) ==
        DISPATCH_QUEUE_CONCURRENT);
  CHECK(dispatch_data_create_concat(dispatch_data_empty, dispatch_data_empty) ==
        dispatch_data_empty);
}

TEST_CASE("C and C++ share the main queue and the global queues") {
  CHECK(to_handle(dispatch_get_main_queue()) == dispatch::queue::main());
  CHECK(from_handle(dispatch::queue::main()) == dispatch_get_main_queue());
  CHECK(to_handle(dispatch_get_global_queue(DISPATCH_QUEUE_PRIORITY_LOW, 0)) ==
        dispatch::queue::global(dispatch::priority::low));
  CHECK(dispatch::queue::global().submit(dispatch_get_current_queue).get() ==
        dispatch_get_global_queue(QOS_CLASS_DEFAULT, 0));
}

TEST_CASE("an object is the same one as a pointer and as a handle") {
  const auto round_trip = [](const auto& handle) {
    auto* const pointer = from_handle(handle);
    CHECK((to_handle(pointer) == handle));
    CHECK(from_handle(handle) == pointer);
    dispatch_release(pointer);
    dispatch_release(pointer);
  };
  round_trip(dispatch::queue::serial("bridged"));
  round_trip(dispatch::group{});
  round_trip(dispatch::semaphore{1});
  round_trip(dispatch::timer_source{dispatch::queue::global()});

  const dispatch::semaphore heard{0};
  const dispatch::add_source handle{dispatch::queue::global()};
  handle.on_event([heard] { heard.signal(); });
  auto* const source = from_handle(handle);
  dispatch_activate(source);
  dispatch_source_merge_data(source, 1);
  heard.wait();
  dispatch_release(source);

  auto* const data = from_handle(arc::io::data{"bytes"});
  CHECK(to_handle(data).to_string() == "bytes");
  dispatch_release(data);
  CHECK(from_handle(arc::io::data{}) == dispatch_data_empty);
}

TEST_CASE("once runs once, through the inline test and through the function") {
  dispatch_once_t predicate = 0;
  int runs = 0;
  const auto count = [](void* context) { ++*static_cast<int*>(context); };
  dispatch_once_f(&predicate, &runs, count);
  dispatch_once_f(&predicate, &runs, count);
#pragma push_macro("dispatch_once_f")
#undef dispatch_once_f
  dispatch_once_f(&predicate, &runs, count);
#pragma pop_macro("dispatch_once_f")
  CHECK(runs == 1);
  CHECK_ABORTS_WITH("dispatch_once was given NULL", dispatch_once_f(nullptr, &runs, count));
}

/// Fails each allocation of `create` in turn. Returns how many there were.
template <class Create>
std::size_t nulls_from(Create create) {
  for (std::size_t failing = 0;; ++failing) {
    dispatch_object_t made = nullptr;
    bool fired = false;
    {
      const support::fail_allocation failure{failing};
      made = create();
      fired = failure.fired();
    }
    if (made != nullptr) {
      dispatch_activate(made);
      dispatch_release(made);
      return failing;
    }
    REQUIRE(fired);
  }
}

// In a fresh process, whose allocation cache is empty.
TEST_CASE("lack of memory gives NULL where the function has one to give") {
  CHECK_IN_FRESH_PROCESS(CHECK(nulls_from(dispatch_group_create) > 0));
  CHECK_IN_FRESH_PROCESS(CHECK(nulls_from([] { return dispatch_semaphore_create(0); }) > 0));
  CHECK_IN_FRESH_PROCESS(CHECK(nulls_from([] {
                                 return dispatch_source_create(DISPATCH_SOURCE_TYPE_DATA_OR, 0, 0,
                                                               nullptr);
                               }) > 0));

  const arc::io::data part{std::string(100'000, 'x')};
  auto* const pieces = from_handle(part + part);
  CHECK(nulls_from([pieces] {
          const void* buffer = pieces;
          std::size_t size = 1;
          auto* const map = dispatch_data_create_map(pieces, &buffer, &size);
          if (map == nullptr && (buffer != nullptr || size != 0))
            throw std::logic_error("stale results");
          return map;
        }) > 0);
  dispatch_release(pieces);
}

TEST_CASE("no exception leaves a C function") {
  auto* const queue = dispatch_queue_create("throwing", nullptr);
  CHECK_ABORTS_WITH(
      "an exception cannot leave dispatch_sync_f: mine",
      dispatch_sync_f(queue, nullptr, [](void*) { throw std::runtime_error("mine"); }));
  CHECK_ABORTS_WITH("an exception cannot leave dispatch_apply_f",
                    dispatch_apply_f(2, queue, nullptr, [](void*, size_t) { throw 1; }));
  const std::string label(5000, 'x');
  CHECK_ABORTS_WITH("dispatch_queue_create ran out of memory",
                    const support::fail_allocation failure{0};
                    dispatch_queue_create(label.c_str(), nullptr));
  CHECK_ABORTS_WITH("dispatch_async_f was given NULL", dispatch_async_f(queue, nullptr, nullptr));
  CHECK_ABORTS_WITH("was given NULL", dispatch_async_f(nullptr, nullptr, nothing));
  dispatch_release(queue);
}

#ifndef _WIN32
TEST_CASE("a channel converts to one on the same descriptor") {
  int ends[2];
  REQUIRE(pipe(ends) == 0);
  auto* const channel = from_handle(arc::io::channel::stream(ends[0]));
  CHECK(dispatch_io_get_descriptor(channel) == ends[0]);
  CHECK(to_handle(channel).descriptor() == ends[0]);
  dispatch_io_close(channel, 0);
  CHECK(dispatch_io_get_descriptor(channel) == -1);
  dispatch_release(channel);
  close(ends[0]);
  close(ends[1]);
}
#endif

}  // namespace border_test
}  // namespace
