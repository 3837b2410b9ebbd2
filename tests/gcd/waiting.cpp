// Time, groups, semaphores, once and block objects, as libdispatch's manual describes them.
#include "gcd/api.hpp"

#include <cerrno>
#include <chrono>
#include <cstdlib>
#include <memory>

namespace {
namespace waiting_test {

template <class Wait>
bool times_out(Wait wait) {
  errno = 0;
  return wait() == -1 && errno == ETIMEDOUT;
}

TEST_CASE("time saturates, and keeps to its clock") {
  CHECK(NSEC_PER_SEC == NSEC_PER_MSEC * 1000);
  CHECK(NSEC_PER_SEC == NSEC_PER_USEC * USEC_PER_SEC);
  CHECK(dispatch_time(DISPATCH_TIME_FOREVER, -1) == DISPATCH_TIME_FOREVER);
  CHECK(dispatch_time(DISPATCH_TIME_NOW, INT64_MAX) == DISPATCH_TIME_FOREVER);
  CHECK(dispatch_walltime(nullptr, INT64_MAX) == DISPATCH_TIME_FOREVER);
  CHECK(dispatch_time(DISPATCH_TIME_NOW, INT64_MIN) == 1);
  const timespec moment{1'000'000'000, 5};
  CHECK(dispatch_time(dispatch_walltime(&moment, 0), 70) == dispatch_walltime(&moment, 70));
  const dispatch_time_t now = dispatch_time(DISPATCH_TIME_NOW, 0);
  CHECK(dispatch_time(dispatch_time(now, 9), -9) == now);
}

TEST_CASE("after waits for its time on either clock") {
  OWNED(done, dispatch_semaphore_create(0));
  const auto start = std::chrono::steady_clock::now();
  dispatch_after(in_milliseconds(5), global_queue(), BLOCK { dispatch_semaphore_signal(done); });
  await(done);
  CHECK(std::chrono::steady_clock::now() - start >= std::chrono::milliseconds(5));
  const auto wall_start = std::chrono::system_clock::now();
  dispatch_after_f(dispatch_time(DISPATCH_WALLTIME_NOW, 5'000'000), global_queue(), done,
                   signal_context);
  await(done);
  CHECK(std::chrono::system_clock::now() - wall_start >= std::chrono::milliseconds(5));
  const timespec past{1, 0};
  dispatch_after_f(dispatch_walltime(&past, 0), global_queue(), done, signal_context);
  dispatch_after_f(DISPATCH_TIME_NOW, global_queue(), done, signal_context);
  await(done);
  await(done);
}

TEST_CASE("a semaphore counts, times out, and says whether it woke anybody") {
  CHECK(dispatch_semaphore_create(-1) == nullptr);
  OWNED(semaphore, dispatch_semaphore_create(1));
  CHECK(dispatch_semaphore_wait(semaphore, DISPATCH_TIME_NOW) == 0);
  CHECK(dispatch_semaphore_wait(semaphore, DISPATCH_TIME_NOW) != 0);
  CHECK(times_out([&] { return dispatch_semaphore_wait(semaphore, in_milliseconds(1)); }));
  CHECK(times_out([&] { return dispatch_semaphore_wait(semaphore, DISPATCH_TIME_NOW); }));
  CHECK(dispatch_semaphore_wait(semaphore, dispatch_walltime(nullptr, 1000)) != 0);
  CHECK(dispatch_semaphore_signal(semaphore) == 0);
}

TEST_CASE("a group waits for its blocks and entries, and can be used again") {
  OWNED(group, dispatch_group_create());
  OWNED(done, dispatch_semaphore_create(0));
  SHARED(count, std::atomic<int>);
  CHECK(dispatch_group_wait(group, DISPATCH_TIME_NOW) == 0);
  for (int round = 1; round <= 2; ++round) {
    dispatch_group_enter(group);
    dispatch_group_async(group, global_queue(), BLOCK { ++*count; });
    dispatch_group_async_f(group, global_queue(), count,
                           [](void* sum) { ++*static_cast<std::atomic<int>*>(sum); });
    dispatch_group_notify_f(group, global_queue(), done, signal_context);
    CHECK(dispatch_group_wait(group, DISPATCH_TIME_NOW) != 0);
    CHECK(times_out([&] { return dispatch_group_wait(group, in_milliseconds(1)); }));
    CHECK(dispatch_semaphore_wait(done, DISPATCH_TIME_NOW) != 0);
    dispatch_group_leave(group);
    CHECK(dispatch_group_wait(group, DISPATCH_TIME_FOREVER) == 0);
    CHECK(*count == 2 * round);
    await(done);
  }
  CHECK_DIES("unbalanced dispatch_group_leave", dispatch_group_leave(group));
}

TEST_CASE("a group that is not empty outlives its last reference") {
  OWNED(done, dispatch_semaphore_create(0));
  auto* const group = dispatch_group_create();
  dispatch_group_enter(group);
  dispatch_group_notify(group, global_queue(), BLOCK { dispatch_semaphore_signal(done); });
  dispatch_release(group);
  dispatch_group_leave(group);
  await(done);
}

TEST_CASE("once runs one caller's block, and the others see its effects") {
  static dispatch_once_t predicates[200];
  static int values[200];
  dispatch_apply(
      4, global_queue(), BLOCK(size_t caller) {
        for (int index = 0; index < 200; ++index) {
          if (caller % 2 == 0) {
            dispatch_once(&predicates[index], BLOCK { ++values[index]; });
          } else {
            dispatch_once_f(&predicates[index], &values[index],
                            [](void* value) { ++*static_cast<int*>(value); });
          }
          CHECK(values[index] == 1);
        }
      });
  CHECK(predicates[0] == -1);
  static dispatch_once_t nested;
  CHECK_DIES("recursively", dispatch_once(&nested, BLOCK { dispatch_once(&nested, BLOCK{}); }));
}

dispatch_block_t counter_of(const std::shared_ptr<int>& counted) {
  const auto kept = counted;
  return Block_copy(BLOCK { *kept += 1; });
}

TEST_CASE("a copied block lives until its release, in a void* or in calloc's memory") {
  OWNED(queue, dispatch_queue_create("blocks", nullptr));
  const auto count = std::make_shared<int>();
  void* const context = (void*)counter_of(count);
  CHECK(count.use_count() == 2);
  dispatch_async_f(queue, context, [](void* erased) {
    const auto block = (dispatch_block_t)erased;
    block();
    Block_release(block);
  });
  flush(queue);
  CHECK(count.use_count() == 1);

  auto* const slot = static_cast<dispatch_block_t*>(calloc(1, sizeof(dispatch_block_t)));
  CHECK((*slot == NULL));  // NOLINT(modernize-use-nullptr)
  *slot = counter_of(count);
  CHECK((*slot != NULL));  // NOLINT(modernize-use-nullptr)
  Block_release(Block_copy(*slot));
  (*slot)();
  Block_release(*slot);
  free(static_cast<void*>(slot));
  CHECK(*count == 2);
  CHECK(count.use_count() == 1);
}

TEST_CASE("a block object can be waited for and observed") {
  OWNED(queue, dispatch_queue_create("blocks", nullptr));
  OWNED(done, dispatch_semaphore_create(0));
  SHARED(count, int);
  dispatch_block_t block = dispatch_block_create(DISPATCH_BLOCK_DETACHED, BLOCK { ++*count; });
  dispatch_block_notify(
      block, global_queue(), BLOCK {
        CHECK(*count == 1);
        dispatch_semaphore_signal(done);
      });
  CHECK(times_out([&] { return dispatch_block_wait(block, in_milliseconds(1)); }));
  dispatch_async(queue, block);
  CHECK(dispatch_block_wait(block, DISPATCH_TIME_FOREVER) == 0);
  CHECK(dispatch_block_testcancel(block) == 0);
  await(done);
  Block_release(block);
}

TEST_CASE("a cancelled block is skipped, and finishes when its turn comes") {
  OWNED(queue, dispatch_queue_create("blocks", nullptr));
  SHARED(count, int);
  dispatch_block_t block = dispatch_block_create_with_qos_class(
      DISPATCH_BLOCK_ENFORCE_QOS_CLASS, qos(0x11), -1, BLOCK { ++*count; });
  dispatch_suspend(queue);
  dispatch_async(queue, block);
  dispatch_block_cancel(block);
  CHECK(dispatch_block_testcancel(block) != 0);
  CHECK(dispatch_block_wait(block, DISPATCH_TIME_NOW) != 0);
  dispatch_resume(queue);
  CHECK(dispatch_block_wait(block, DISPATCH_TIME_FOREVER) == 0);
  CHECK(*count == 0);
  Block_release(block);
}

TEST_CASE("a block object can be called many times, and a plain block is not one") {
  SHARED(count, int);
  const dispatch_block_t plain = BLOCK { ++*count; };
  dispatch_block_t block = dispatch_block_create(dispatch_block_flags_t{}, plain);
  block();
  block();
  dispatch_block_perform(DISPATCH_BLOCK_NO_QOS_CLASS, plain);
  CHECK(*count == 3);
  Block_release(block);
  CHECK((dispatch_block_create(static_cast<dispatch_block_flags_t>(0x4000), plain) == nullptr));
  CHECK_DIES("dispatch_block_create", dispatch_block_cancel(plain));
}

}  // namespace waiting_test
}  // namespace
