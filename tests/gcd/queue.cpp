// Queues, as libdispatch's manual describes them.
#include "gcd/api.hpp"

#include <cstdlib>
#include <thread>

#ifdef GCD_TEST_LIBDISPATCH
#include <ucontext.h>
#endif

namespace {
namespace queue_test {

void increment(void* counter) { ++*static_cast<int*>(counter); }

TEST_CASE("a serial queue runs blocks and functions in order") {
  OWNED(queue, dispatch_queue_create("order", DISPATCH_QUEUE_SERIAL));
  SHARED(next, int);
  for (int index = 0; index < 100; index += 2) {
    dispatch_async(queue, BLOCK { CHECK((*next)++ == index); });
    dispatch_async_f(queue, next, increment);
  }
  dispatch_barrier_async_f(queue, next, increment);
  dispatch_sync_f(queue, next, increment);
  dispatch_barrier_sync_f(queue, next, increment);
  dispatch_sync(queue, BLOCK { CHECK(*next == 103); });
}

TEST_CASE("the submitting functions have their C signatures") {
  OWNED(queue, dispatch_queue_create(nullptr, nullptr));
  SHARED(count, int);
  void (*const forms[])(dispatch_queue_t, dispatch_block_t) = {dispatch_async,
                                                               dispatch_barrier_async};
  for (const auto submit : forms) submit(queue, BLOCK { ++*count; });
  flush(queue);
  CHECK(*count == 2);
}

TEST_CASE("a label is copied, and NULL asks for the current one") {
  std::string label = "first";
  OWNED(queue, dispatch_queue_create(label.c_str(), nullptr));
  OWNED(unnamed, dispatch_queue_create(nullptr, nullptr));
  label = "other";
  CHECK(std::string(dispatch_queue_get_label(unnamed)).empty());
  CHECK(std::string(dispatch_queue_get_label(dispatch_get_main_queue())) ==
        "com.apple.main-thread");
  CHECK(std::string(dispatch_queue_get_label(global_queue())) == "com.apple.root.default-qos");
  dispatch_sync(
      queue, BLOCK {
        CHECK(std::string(dispatch_queue_get_label(DISPATCH_CURRENT_QUEUE_LABEL)) == "first");
        CHECK(dispatch_get_current_queue() == queue);
      });
  CHECK(dispatch_get_current_queue() == dispatch_get_main_queue());
  std::thread([] {
    CHECK(std::string(dispatch_queue_get_label(dispatch_get_current_queue()))
              .starts_with("com.apple.root.default"));
  }).join();
}

TEST_CASE("priorities and classes name the same global queues") {
  CHECK(dispatch_get_global_queue(DISPATCH_QUEUE_PRIORITY_HIGH, 0) ==
        dispatch_get_global_queue(0x19, 0));
  CHECK(global_queue() == dispatch_get_global_queue(0x15, 0));
  CHECK(dispatch_get_global_queue(DISPATCH_QUEUE_PRIORITY_LOW, 0) ==
        dispatch_get_global_queue(0x11, 0));
  CHECK(dispatch_get_global_queue(DISPATCH_QUEUE_PRIORITY_BACKGROUND, 0) ==
        dispatch_get_global_queue(0x09, 0));
  CHECK(dispatch_get_global_queue(DISPATCH_QUEUE_PRIORITY_LOW, 0) != global_queue());
  CHECK(dispatch_get_global_queue(77, 0) == nullptr);
  CHECK(dispatch_get_global_queue(0, 1) == nullptr);
  CHECK(dispatch_queue_get_qos_class(dispatch_get_global_queue(0x11, 0), nullptr) == 0x11);
}

TEST_CASE("a global queue ignores counting, suspension and context") {
  SHARED(count, int);
  dispatch_release(global_queue());
  dispatch_suspend(global_queue());
  dispatch_set_context(global_queue(), count);
  dispatch_sync_f(global_queue(), count, increment);
  CHECK(*count == 1);
  CHECK(dispatch_get_context(global_queue()) == nullptr);
}

TEST_CASE("attributes combine, and a queue reports its class") {
  auto* const attribute = dispatch_queue_attr_make_with_qos_class(
      DISPATCH_QUEUE_CONCURRENT_WITH_AUTORELEASE_POOL, qos(0x11), -3);
  OWNED(queue, dispatch_queue_create("utility", attribute));
  OWNED(plain, dispatch_queue_create("plain", DISPATCH_QUEUE_SERIAL_WITH_AUTORELEASE_POOL));
  int relative = 1;
  CHECK(dispatch_queue_get_qos_class(queue, &relative) == 0x11);
  CHECK(relative == -3);
  CHECK(dispatch_queue_get_qos_class(plain, &relative) == 0);
  CHECK(relative == 0);
  CHECK(dispatch_queue_attr_make_with_qos_class(nullptr, qos(3), 0) == nullptr);
  CHECK(dispatch_queue_attr_make_with_qos_class(nullptr, qos(0x11), 1) == nullptr);
  CHECK(dispatch_queue_attr_make_with_qos_class(nullptr, qos(0x11), -16) == nullptr);
  CHECK(dispatch_queue_attr_make_initially_inactive(DISPATCH_QUEUE_CONCURRENT) ==
        DISPATCH_QUEUE_CONCURRENT_INACTIVE);
  dispatch_sync(queue, BLOCK { dispatch_sync(queue, BLOCK { dispatch_assert_queue(queue); }); });
}

TEST_CASE("a barrier runs alone, whether the call or the block asks for it") {
  OWNED(queue, dispatch_queue_create("readers", DISPATCH_QUEUE_CONCURRENT));
  SHARED(readers, std::atomic<int>);
  SHARED(rounds, int);
  const dispatch_block_t writer = BLOCK {
    dispatch_assert_queue_barrier(queue);
    CHECK(*readers == 8 * ++*rounds);
  };
  const dispatch_block_t flagged = dispatch_block_create(DISPATCH_BLOCK_BARRIER, writer);
  for (int round = 0; round < 20; ++round) {
    for (int each = 0; each < 8; ++each) dispatch_async(queue, BLOCK { ++*readers; });
    if (round % 4 == 0) dispatch_barrier_async(queue, writer);
    if (round % 4 == 1) dispatch_async(queue, flagged);
    if (round % 4 == 2) dispatch_sync(queue, flagged);
    if (round % 4 == 3) dispatch_barrier_sync(queue, writer);
  }
  CHECK(*rounds == 20);
  Block_release(flagged);
}

TEST_CASE("an inactive queue waits for activation and for each resume, and may be retargeted") {
  OWNED(target, dispatch_queue_create("target", nullptr));
  OWNED(queue, dispatch_queue_create("inactive", DISPATCH_QUEUE_SERIAL_INACTIVE));
  SHARED(count, int);
  dispatch_async(
      queue, BLOCK {
        dispatch_assert_queue(target);
        ++*count;
      });
  dispatch_set_target_queue(queue, target);
  dispatch_sync(target, BLOCK { CHECK(*count == 0); });
  dispatch_suspend(queue);
  dispatch_activate(queue);
  dispatch_activate(queue);
  dispatch_sync(target, BLOCK { CHECK(*count == 0); });
  dispatch_resume(queue);
  dispatch_sync(queue, BLOCK { CHECK(*count == 1); });
}

TEST_CASE("pending work may use a released queue, whose finalizer then runs on its target") {
  struct record {
    dispatch_queue_t target;
    dispatch_semaphore_t done;
    int count;
  };
  OWNED(target, dispatch_queue_create("target", nullptr));
  OWNED(done, dispatch_semaphore_create(0));
  OWNED(released, dispatch_semaphore_create(0));
  record context{target, done, 0};
  auto* const queue = dispatch_queue_create_with_target("short", nullptr, target);
  dispatch_set_context(queue, &context);
  dispatch_set_finalizer_f(queue, [](void* erased) {
    auto* const last = static_cast<record*>(erased);
    dispatch_assert_queue(last->target);
    CHECK(last->count == 1);
    dispatch_semaphore_signal(last->done);
  });
  dispatch_retain(queue);
  dispatch_release(queue);
  dispatch_async(
      queue, BLOCK {
        await(released);
        dispatch_async(
            queue, BLOCK { ++static_cast<record*>(dispatch_get_context(queue))->count; });
      });
  dispatch_release(queue);
  dispatch_semaphore_signal(released);
  await(done);
}

TEST_CASE("a released queue lives on while its own work has it suspended") {
  OWNED(target, dispatch_queue_create("target", nullptr));
  OWNED(step, dispatch_semaphore_create(0));
  auto* const queue = dispatch_queue_create_with_target("short", nullptr, target);
  dispatch_set_context(queue, step);
  dispatch_set_finalizer_f(queue, signal_context);
  dispatch_suspend(target);
  dispatch_async(queue, BLOCK { dispatch_suspend(queue); });
  dispatch_release(queue);
  dispatch_resume(target);
  flush(target);
  flush(target);
  CHECK(dispatch_semaphore_wait(step, DISPATCH_TIME_NOW) != 0);
  dispatch_resume(queue);
  await(step);
}

TEST_CASE("every kind of object has a finalizer, which needs a context") {
  OWNED(done, dispatch_semaphore_create(0));
  OWNED(target, dispatch_queue_create("target", nullptr));
  auto* const bare = dispatch_group_create();
  dispatch_set_target_queue(bare, target);
  dispatch_set_finalizer_f(bare, [](void*) { FAIL_CHECK("there is no context"); });
  dispatch_release(bare);
  const dispatch_object_t objects[] = {dispatch_group_create(), dispatch_semaphore_create(1),
                                       dispatch_queue_create(nullptr, nullptr)};
  for (auto* const each : objects) {
    dispatch_set_context(each, done);
    dispatch_set_finalizer_f(each, signal_context);
    dispatch_release(each);
    await(done);
  }
  flush(target);
}

TEST_CASE("specific values follow targets, and are destroyed when replaced or left behind") {
  static char key;
  OWNED(first, dispatch_semaphore_create(0));
  OWNED(second, dispatch_semaphore_create(0));
  auto* const target = dispatch_queue_create("target", nullptr);
  auto* const queue = dispatch_queue_create_with_target("queue", nullptr, target);
  dispatch_queue_set_specific(target, &key, first, signal_context);
  CHECK(dispatch_queue_get_specific(queue, &key) == nullptr);
  CHECK(dispatch_queue_get_specific(target, &key) == first);
  CHECK(dispatch_get_specific(&key) == nullptr);
  dispatch_sync(queue, BLOCK { CHECK(dispatch_get_specific(&key) == first); });
  dispatch_queue_set_specific(target, &key, nullptr, nullptr);
  await(first);
  CHECK(dispatch_queue_get_specific(target, &key) == nullptr);
  dispatch_queue_set_specific(target, &key, second, signal_context);
  dispatch_release(target);
  CHECK(dispatch_semaphore_wait(second, DISPATCH_TIME_NOW) != 0);
  dispatch_release(queue);
  await(second);
}

TEST_CASE("apply visits each index once, on any queue") {
  OWNED(serial, dispatch_queue_create("serial", nullptr));
  std::vector<int> visits(500);
  int* const first = visits.data();
  dispatch_apply(visits.size(), DISPATCH_APPLY_AUTO, BLOCK(size_t index) { ++first[index]; });
  dispatch_apply(
      visits.size(), serial,
      BLOCK(size_t index) { first[index] += index == 0 ? 1 : first[index - 1] - 1; });
  dispatch_apply_f(visits.size(), global_queue(), first,
                   [](void* all, size_t index) { ++static_cast<int*>(all)[index]; });
  dispatch_apply(0, serial, BLOCK(size_t) { ++*first; });
  dispatch_sync(
      serial,
      BLOCK { dispatch_apply(500, DISPATCH_APPLY_AUTO, BLOCK(size_t index) { ++first[index]; }); });
  CHECK(visits == std::vector<int>(500, 4));
}

TEST_CASE("assertions see through targets and syncs") {
  OWNED(outer, dispatch_queue_create("outer", nullptr));
  OWNED(inner, dispatch_queue_create("inner", DISPATCH_QUEUE_CONCURRENT));
  SHARED(count, int);
  dispatch_assert_queue(dispatch_get_main_queue());
  dispatch_sync(
      outer, BLOCK {
        dispatch_assert_queue_not(inner);
        dispatch_sync(
            inner, BLOCK {
              dispatch_assert_queue_debug(outer);
              dispatch_assert_queue_barrier(outer);
              ++*count;
            });
      });
  CHECK(*count == 1);
  CHECK_DIES("is not on queue \"outer\"", dispatch_assert_queue(outer));
  CHECK_DIES("is on queue \"outer\"",
             dispatch_sync(outer, BLOCK { dispatch_assert_queue_not(outer); }));
  CHECK_DIES("not a barrier",
             dispatch_sync(inner, BLOCK { dispatch_assert_queue_barrier(inner); }));
}

TEST_CASE("misuse of a queue ends the process") {
  OWNED(queue, dispatch_queue_create("plain", nullptr));
  CHECK_DIES("deadlock", dispatch_sync(queue, BLOCK { flush(queue); }));
  CHECK_DIES("unbalanced resume", dispatch_resume(queue));
  CHECK_DIES("while it was suspended", dispatch_suspend(queue); dispatch_release(queue));
  CHECK_DIES("while it was inactive",
             dispatch_release(dispatch_queue_create("", DISPATCH_QUEUE_SERIAL_INACTIVE)));
  CHECK_DIES("cannot change the target",
             dispatch_set_target_queue(dispatch_queue_create_with_target("", nullptr, queue),
                                       global_queue()));
}

#ifdef GCD_TEST_LIBDISPATCH
// libdispatch unwinds the main thread, which must not reach the test runner's catch clauses.
void enter_dispatch_main() {
  static char stack[1 << 18];
  ucontext_t context;
  getcontext(&context);
  context.uc_stack.ss_sp = stack;
  context.uc_stack.ss_size = sizeof stack;
  makecontext(&context, dispatch_main, 0);
  setcontext(&context);
}
#else
void enter_dispatch_main() { dispatch_main(); }
#endif

TEST_CASE("dispatch_main serves the main queue until a task exits") {
  const auto result = support::in_child([] {
    dispatch_async(
        global_queue(), BLOCK {
          dispatch_sync(
              dispatch_get_main_queue(),
              BLOCK { dispatch_assert_queue(dispatch_get_main_queue()); });
          dispatch_after(in_milliseconds(1), dispatch_get_main_queue(), BLOCK { std::exit(42); });
        });
    enter_dispatch_main();
  });
  CHECK(result.exit_code == 42);
}

}  // namespace queue_test
}  // namespace
