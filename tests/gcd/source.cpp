// Timer and data sources, as libdispatch's manual describes them.
#include "gcd/api.hpp"

namespace {
namespace source_test {

/// Cancels, and waits until no handler can run any more.
void finish(dispatch_source_t source) {
  OWNED(done, dispatch_semaphore_create(0));
  dispatch_source_set_cancel_handler(source, BLOCK { dispatch_semaphore_signal(done); });
  dispatch_source_cancel(source);
  await(done);
}

uintptr_t merged(dispatch_source_type_t type, const std::vector<uintptr_t>& values) {
  OWNED(source, dispatch_source_create(type, 0, 0, DISPATCH_TARGET_QUEUE_DEFAULT));
  OWNED(fired, dispatch_semaphore_create(0));
  SHARED(result, uintptr_t);
  dispatch_source_set_event_handler(
      source, BLOCK {
        *result = dispatch_source_get_data(source);
        dispatch_semaphore_signal(fired);
      });
  dispatch_resume(source);
  dispatch_suspend(source);
  for (const uintptr_t each : values) dispatch_source_merge_data(source, each);
  dispatch_resume(source);
  await(fired);
  finish(source);
  return *result;
}

TEST_CASE("data sources coalesce by their type") {
  CHECK(merged(DISPATCH_SOURCE_TYPE_DATA_ADD, {1, 3, 3}) == 7);
  CHECK(merged(DISPATCH_SOURCE_TYPE_DATA_ADD, {UINTPTR_MAX, 3}) == 2);
  CHECK(merged(DISPATCH_SOURCE_TYPE_DATA_OR, {1, 3, 8}) == 11);
  CHECK(merged(DISPATCH_SOURCE_TYPE_DATA_REPLACE, {9, 0, 4}) == 4);
  CHECK(dispatch_source_create(DISPATCH_SOURCE_TYPE_DATA_ADD, 0, 1, nullptr) == nullptr);
}

TEST_CASE("the handlers run on the target: registration, events, cancellation, finalizer") {
  struct record {
    dispatch_source_t source;
    dispatch_queue_t queue;
    dispatch_semaphore_t done;
    std::string log;

    static record& note(void* erased, char step) {
      record& context = *static_cast<record*>(erased);
      dispatch_assert_queue(context.queue);
      context.log += step;
      return context;
    }
  };
  OWNED(queue, dispatch_queue_create("handlers", nullptr));
  OWNED(done, dispatch_semaphore_create(0));
  auto* const source = dispatch_source_create(DISPATCH_SOURCE_TYPE_DATA_OR, 0, 0, nullptr);
  record context{source, queue, done, ""};
  dispatch_set_target_queue(source, queue);
  dispatch_source_set_registration_handler_f(source,
                                             [](void* erased) { record::note(erased, 'r'); });
  dispatch_source_set_event_handler_f(source, [](void* erased) {
    const record& state = record::note(erased, 'e');
    CHECK(dispatch_get_current_queue() == state.queue);
    CHECK(dispatch_source_testcancel(state.source) == 0);
    dispatch_source_cancel(state.source);
    dispatch_source_merge_data(state.source, 2);
    dispatch_release(state.source);
  });
  dispatch_source_set_cancel_handler_f(source, [](void* erased) {
    CHECK(dispatch_source_testcancel(record::note(erased, 'c').source) != 0);
  });
  dispatch_set_finalizer_f(
      source, [](void* erased) { dispatch_semaphore_signal(record::note(erased, 'f').done); });
  dispatch_set_context(source, &context);
  dispatch_source_merge_data(source, 1);
  dispatch_activate(source);
  await(done);
  CHECK(context.log == "recf");
}

TEST_CASE("the cancel handler waits for activation and for resume") {
  OWNED(queue, dispatch_queue_create("cancel", nullptr));
  OWNED(done, dispatch_semaphore_create(0));
  for (const bool active : {false, true}) {
    OWNED(source, dispatch_source_create(DISPATCH_SOURCE_TYPE_DATA_ADD, 0, 0, queue));
    dispatch_source_set_event_handler(source, BLOCK { FAIL_CHECK("it was cancelled"); });
    dispatch_source_set_cancel_handler(source, BLOCK { dispatch_semaphore_signal(done); });
    if (active) {
      dispatch_resume(source);
      dispatch_sync(queue, BLOCK { dispatch_suspend(source); });
    }
    dispatch_source_merge_data(source, 1);
    dispatch_source_cancel(source);
    CHECK(dispatch_source_testcancel(source) != 0);
    flush(queue);
    CHECK(dispatch_semaphore_wait(done, DISPATCH_TIME_NOW) != 0);
    dispatch_resume(source);
    await(done);
  }
}

TEST_CASE("a timer fires until it is released, which calls no cancel handler") {
  OWNED(done, dispatch_semaphore_create(0));
  SHARED(calls, int);
  auto* const timer =
      dispatch_source_create(DISPATCH_SOURCE_TYPE_TIMER, 0, DISPATCH_TIMER_STRICT, global_queue());
  CHECK(dispatch_source_get_mask(timer) == DISPATCH_TIMER_STRICT);
  dispatch_source_set_timer(timer, DISPATCH_TIME_NOW, NSEC_PER_MSEC, 0);
  dispatch_source_set_event_handler(
      timer, BLOCK {
        CHECK(dispatch_source_get_data(timer) >= 1);
        if (++*calls == 3) dispatch_release(timer);
      });
  dispatch_source_set_cancel_handler(timer, BLOCK { FAIL_CHECK("nobody cancelled it"); });
  dispatch_set_context(timer, done);
  dispatch_set_finalizer_f(timer, signal_context);
  dispatch_resume(timer);
  await(done);
  CHECK(*calls == 3);
}

TEST_CASE("a timer without an interval fires once for each setting") {
  OWNED(fired, dispatch_semaphore_create(0));
  OWNED(timer, dispatch_source_create(DISPATCH_SOURCE_TYPE_TIMER, 0, 0, global_queue()));
  dispatch_source_set_event_handler(
      timer, BLOCK {
        CHECK(dispatch_source_get_data(timer) == 1);
        dispatch_semaphore_signal(fired);
      });
  dispatch_source_set_timer(timer, DISPATCH_TIME_FOREVER, NSEC_PER_MSEC, 0);
  dispatch_resume(timer);
  for (const dispatch_time_t start : {in_milliseconds(1), dispatch_walltime(nullptr, 1000)}) {
    CHECK(dispatch_semaphore_wait(fired, in_milliseconds(3)) != 0);
    dispatch_source_set_timer(timer, start, DISPATCH_TIME_FOREVER, 0);
    await(fired);
  }
  dispatch_source_set_event_handler(timer, NULL);  // NOLINT(modernize-use-nullptr)
  finish(timer);
}

TEST_CASE("a registration handler that comes late still runs") {
  OWNED(done, dispatch_semaphore_create(0));
  OWNED(source, dispatch_source_create(DISPATCH_SOURCE_TYPE_DATA_ADD, 0, 0, nullptr));
  dispatch_resume(source);
  dispatch_source_set_registration_handler(source, BLOCK { dispatch_semaphore_signal(done); });
  await(done);
  finish(source);
}

TEST_CASE("misuse of a source ends the process") {
  const auto create = [] {
    return dispatch_source_create(DISPATCH_SOURCE_TYPE_DATA_ADD, 0, 0, nullptr);
  };
  CHECK_DIES("while it was inactive", dispatch_release(create()));
  CHECK_DIES("unbalanced resume", auto* source = create(); dispatch_resume(source);
             dispatch_resume(source));
  CHECK_DIES("needs a timer", dispatch_source_set_timer(create(), DISPATCH_TIME_NOW, 1, 1));
}

}  // namespace source_test
}  // namespace
