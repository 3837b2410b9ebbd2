// A libdispatch program in plain C. Nothing in it names blockarc: only its build files do.
//
// It counts the primes below a million on a global queue, adds the counts up on a serial queue, and
// prints the sum on the main queue.
#include <dispatch/dispatch.h>

#include <stdio.h>
#include <stdlib.h>

enum { slice_count = 20, slice_size = 50000 };

struct slice {
  long first;
  long primes;
};

static dispatch_queue_t ledger;
static long total;  // Belongs to `ledger`.

static bool is_prime(long number) {
  for (long divisor = 2; divisor * divisor <= number; ++divisor) {
    if (number % divisor == 0) return false;
  }
  return number >= 2;
}

static void add_to_total(void* context) {
  const struct slice* slice = context;
  dispatch_assert_queue(ledger);
  total += slice->primes;
}

static void count_slice(void* context) {
  struct slice* slice = context;
  for (long number = slice->first; number < slice->first + slice_size; ++number) {
    if (is_prime(number)) ++slice->primes;
  }
  dispatch_sync_f(ledger, slice, add_to_total);
}

static void report(void* context) {
  (void)context;
  dispatch_assert_queue(dispatch_get_main_queue());
  printf("%ld primes\n", total);
  dispatch_release(ledger);
  exit(EXIT_SUCCESS);
}

int main(void) {
  static struct slice slices[slice_count];
  dispatch_queue_t workers = dispatch_get_global_queue(DISPATCH_QUEUE_PRIORITY_DEFAULT, 0);
  dispatch_group_t counting = dispatch_group_create();
  if (counting == NULL) return EXIT_FAILURE;
  ledger = dispatch_queue_create("ledger", DISPATCH_QUEUE_SERIAL);

  for (long index = 0; index < slice_count; ++index) {
    slices[index].first = index * slice_size;
    dispatch_group_async_f(counting, workers, &slices[index], count_slice);
  }
  dispatch_group_notify_f(counting, dispatch_get_main_queue(), NULL, report);
  dispatch_release(counting);
  dispatch_main();
}
