// C with native blocks, for an implementation whose compiler has none. It is also Objective-C.
#include <Block.h>
#include <assert.h>
#include <dispatch/dispatch.h>
#include <stdlib.h>

static dispatch_queue_t queue;
static dispatch_semaphore_t done;

static void await(void) { assert(dispatch_wait(done, DISPATCH_TIME_FOREVER) == 0); }

// The literal's frame has gone by the time it runs.
__attribute__((noinline)) static void add_later(long* sum, long amount) {
  dispatch_async(queue, ^{
    *sum += amount;
  });
}

static void submitting(void) {
  __block long seen = 0;
  long sum = 0;
  long* const address = &sum;
  dispatch_suspend(queue);
  for (long amount = 1; amount <= 4; ++amount) add_later(address, amount);
  dispatch_resume(queue);
  dispatch_apply(3, queue, ^(size_t index) {
    *address += 100 * (long)index;
  });
  static dispatch_once_t once;
  for (int round = 0; round < 2; ++round)
    dispatch_once(&once, ^{
      ++seen;
    });
  dispatch_after(dispatch_time(DISPATCH_TIME_NOW, 1000), queue, ^{
    seen += *address;
    dispatch_semaphore_signal(done);
  });
  await();
  assert(seen == 311);
}

static void block_objects(void) {
  dispatch_queue_t wide = dispatch_queue_create("wide", DISPATCH_QUEUE_CONCURRENT);
  __block int runs = 0;
  dispatch_block_t barrier = dispatch_block_create(DISPATCH_BLOCK_BARRIER, ^{
    dispatch_assert_queue_barrier(wide);
    ++runs;
  });
  dispatch_notify(barrier, queue, ^{
    dispatch_semaphore_signal(done);
  });
  dispatch_async(wide, barrier);
  assert(dispatch_wait(barrier, DISPATCH_TIME_FOREVER) == 0);
  await();
  dispatch_sync(wide, barrier);
  dispatch_cancel(barrier);
  barrier();
  assert(dispatch_testcancel(barrier) && runs == 2);
#if !__has_feature(objc_arc)
  Block_release(barrier);
#endif
  dispatch_release(wide);
}

static void sources(void) {
  dispatch_source_t source = dispatch_source_create(DISPATCH_SOURCE_TYPE_DATA_ADD, 0, 0, queue);
  __block uintptr_t seen = 0;
  dispatch_source_set_registration_handler(source, NULL);
  dispatch_source_set_event_handler(source, ^{
    seen = dispatch_source_get_data(source);
    dispatch_cancel(source);
  });
  dispatch_source_set_cancel_handler(source, ^{
    dispatch_semaphore_signal(done);
  });
  dispatch_source_merge_data(source, 7);
  dispatch_activate(source);
  await();
  assert(seen == 7 && dispatch_testcancel(source));
  dispatch_release(source);
}

static void transfers(void) {
  int ends[2];
  assert(pipe(ends) == 0);
  const int input = ends[0], output = ends[1];
  dispatch_block_t destructor = DISPATCH_DATA_DESTRUCTOR_FREE;
#if !__has_feature(objc_arc)
  destructor = Block_copy(destructor);
  Block_release(destructor);
#endif
  dispatch_data_t bytes = dispatch_data_create(memset(malloc(3), 'x', 3), 3, NULL, destructor);
  dispatch_write(output, bytes, queue, ^(dispatch_data_t rest, int error) {
    assert(rest == NULL && error == 0);
    close(output);
  });
  dispatch_release(bytes);

  __block size_t count = 0;
  dispatch_io_t channel = dispatch_io_create(DISPATCH_IO_STREAM, input, queue, ^(int error) {
    assert(error == 0);
    close(input);
    dispatch_semaphore_signal(done);
  });
  dispatch_io_read(channel, 0, SIZE_MAX, queue, ^(bool last, dispatch_data_t data, int error) {
    assert(error == 0 && last == (data == dispatch_data_empty));
    dispatch_data_apply(data, ^bool(dispatch_data_t region, size_t offset, const void* first,
                                    size_t size) {
      assert(offset == 0 && dispatch_data_get_size(region) == size && *(const char*)first == 'x');
      count += size;
      return true;
    });
  });
  dispatch_release(channel);
  await();
  assert(count == 3);
}

int main(void) {
  queue = dispatch_queue_create("blocks", DISPATCH_QUEUE_SERIAL);
  done = dispatch_semaphore_create(0);
  submitting();
  block_objects();
  sources();
  transfers();
  dispatch_sync(queue, ^{
                });
  dispatch_release(done);
  dispatch_release(queue);
  return 0;
}
