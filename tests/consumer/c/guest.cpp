// A C++11 program with habits that suit libdispatch's header, and that gcd.hpp cannot serve.
typedef struct dispatch_queue_s* dispatch_queue_t;  // NOLINT(modernize-use-using)

struct player {
  dispatch_queue_t queue;
};

extern "C" {
#include <dispatch/dispatch.h>
}

// It brings neither the C++ library nor the headers that the implementation needs.
#if defined(__GLIBCXX__) || defined(EOF) || defined(EXIT_SUCCESS) || defined(EINVAL) ||  \
    defined(MSG_MORE) || defined(MAP_FILE) || defined(FIONREAD) || defined(IN_MODIFY) || \
    defined(POLLIN) || defined(Block_copy)
#error "<dispatch/dispatch.h> includes too much"
#endif
static bool shutdown = false;

static int calls_of_own_overloads = 0;

template <class Job>
void dispatch_sync(dispatch_queue_t queue, Job job) {
  ++calls_of_own_overloads;
  dispatch_sync_f(queue, &job, [](void* context) { (*static_cast<Job*>(context))(); });
}

template <class Job>
void dispatch_once(dispatch_once_t* predicate, Job job) {
  ++calls_of_own_overloads;
  dispatch_once_f(predicate, &job, [](void* context) { (*static_cast<Job*>(context))(); });
}

static int kind_of(dispatch_queue_main_t /*queue*/) { return 1; }
static int kind_of(dispatch_queue_global_t /*queue*/) { return 2; }
static int kind_of(dispatch_object_t /*object*/) { return 3; }

int main() {
  const player first{dispatch_queue_create("guest", DISPATCH_QUEUE_CONCURRENT)};
  static dispatch_once_t once;
  dispatch_once(&once, [&] { dispatch_sync(first.queue, [] { shutdown = true; }); });
  const bool distinct = kind_of(dispatch_get_main_queue()) == 1 &&
                        kind_of(dispatch_get_global_queue(0, 0)) == 2 && kind_of(first.queue) == 3;
  dispatch_release(first.queue);
  return shutdown && distinct && calls_of_own_overloads == 2 ? 0 : 1;
}
