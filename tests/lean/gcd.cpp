// Uses libdispatch's names with -fno-exceptions -fno-rtti. cmake/expect_aborts.cmake runs it.
#include <blockarc/gcd.hpp>

#include <cstdio>
#include <cstdlib>

int main(int count, char** arguments) {
  dispatch_queue_t queue = dispatch_queue_create("lean", DISPATCH_QUEUE_SERIAL);
  if (count > 1) {
    if (std::atoi(arguments[1]) != 0) std::_Exit(77);
    std::puts("deadlock.*lean");
    std::fflush(stdout);
    dispatch_sync(queue, [=] { dispatch_sync(queue, [] {}); });
  }
  dispatch_source_t timer = dispatch_source_create(DISPATCH_SOURCE_TYPE_TIMER, 0, 0, queue);
  dispatch_semaphore_t fired = dispatch_semaphore_create(0);
  dispatch_source_set_timer(timer, DISPATCH_TIME_NOW, DISPATCH_TIME_FOREVER, 0);
  dispatch_source_set_event_handler(timer, [=] { dispatch_semaphore_signal(fired); });
  dispatch_resume(timer);
  const bool timed_out = dispatch_semaphore_wait(fired, DISPATCH_TIME_FOREVER) != 0;
  dispatch_release(timer);
  dispatch_release(fired);
  dispatch_release(queue);
  return timed_out ? 1 : 0;
}
