// C99 without blocks: the constants can initialise statics, and work before main.
typedef struct dispatch_queue_s* dispatch_queue_t;

#include <assert.h>
#include <dispatch/dispatch.h>

static const dispatch_queue_t main_queue = &_dispatch_main_q;
static const dispatch_queue_attr_t concurrent = DISPATCH_QUEUE_CONCURRENT;
static const dispatch_data_t empty = dispatch_data_empty;
static const dispatch_source_type_t timer = DISPATCH_SOURCE_TYPE_TIMER;
static const dispatch_time_t times[] = {DISPATCH_TIME_NOW, DISPATCH_WALLTIME_NOW};

// The macros that a program's own declarations are written with.
DISPATCH_DATA_DESTRUCTOR_TYPE_DECL(free);
OS_OBJECT_OBJC_RUNTIME_VISIBLE OS_WARN_RESULT_NEEDS_RELEASE dispatch_queue_t make_queue(void);

static dispatch_semaphore_t fired;

static void signal_fired(void* context) { dispatch_semaphore_signal(context); }

// Before the constructors of the file that defines the functions.
__attribute__((constructor(101))) static void start_early(void) {
  assert(DISPATCH_DATA_DESTRUCTOR_FREE != NULL);
  assert(DISPATCH_DATA_DESTRUCTOR_FREE != DISPATCH_DATA_DESTRUCTOR_MUNMAP);
  assert(dispatch_data_get_size(empty) == 0);

  dispatch_queue_t queue = dispatch_queue_create("early", concurrent);
  dispatch_source_t source = dispatch_source_create(timer, 0, 0, queue);
  fired = dispatch_semaphore_create(0);
  dispatch_set_context(source, fired);
  dispatch_source_set_event_handler_f(source, signal_fired);
  dispatch_source_set_timer(source, times[1], DISPATCH_TIME_FOREVER, 0);
  dispatch_resume(source);
  assert(dispatch_semaphore_wait(fired, DISPATCH_TIME_FOREVER) == 0);
  dispatch_release(source);
  dispatch_release(queue);
}

int main(void) {
  assert(dispatch_semaphore_wait(fired, times[0]) != 0);
  assert(dispatch_get_current_queue() == main_queue);
  dispatch_assert_queue(main_queue);
  dispatch_object_t any;
  any._dq = main_queue;
  dispatch_release(any);
  return 0;
}
