// Argument-dependent lookup on a type that the program meets must not search `detail`, where it
// would find a rival to any function of the program that shares a name with one of ours.
//
// .ci/lookup.query looks at every declaration. These are the types that only a template's body or
// its arguments decide. It is compiled after all the headers.
#pragma once

#include <functional>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Stands for every internal function.
void internal_function(...);

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc

namespace lookup_test {

namespace arc = blockarc;

template <class T>
concept finds_internals = requires(T* value) { internal_function(value); };

template <class T>
void meet(const T& /*value*/) {
  static_assert(!finds_internals<T>);
}

static_assert(finds_internals<arc::detail::queue_state>);
static_assert(finds_internals<arc::strong<arc::detail::queue_state>>);

struct thing : arc::object {};

inline void ownership(const arc::strong<thing>& object, const arc::id& any) {
  meet(arc::make<thing>());
  meet(arc::make<int>(1));
  meet(arc::weak<thing>(object).lock());
  meet(arc::cast<thing>(any));
  meet(arc::cast<int>(any));
  meet(arc::bridge<int>(nullptr));
  meet(arc::bridge_transfer<thing>(nullptr));
  meet(arc::weakify(object, [](thing&) {}));
  meet(arc::send(object, [](thing&) { return 1; }));
  meet(arc::association_key<int>{});
}

inline void blocks() {
  const arc::byref<int> shared = 1;
  meet(shared);
  meet(arc::Block([shared] {}));
  meet(arc::stack_block{[shared] {}});
}

inline void queues(const arc::dispatch::queue& queue, const arc::dispatch::group& group) {
  meet(queue.submit([] {}));
  meet(operator co_await(queue));
  meet(operator co_await(group));
}

inline void bytes(const arc::io::data& data) {
  meet(data.regions());
  meet(data.regions().begin());
  meet(data.regions().front());
  meet(data.contiguous());
}

inline void c_names(dispatch_queue_t queue) {
  meet(queue);
  meet(DISPATCH_QUEUE_CONCURRENT);
  meet(DISPATCH_SOURCE_TYPE_TIMER);
  meet(DISPATCH_DATA_DESTRUCTOR_FREE);
  meet(dispatch_data_empty);
  meet(dispatch_group_create());
  meet(dispatch_semaphore_create(0));
  meet(dispatch_source_t{});
  meet(dispatch_io_t{});
  meet(Block_copy([] {}));
}

}  // namespace lookup_test

// Nor may the headers take these from a program, by way of <sys/resource.h>, <sys/prctl.h> or
// <link.h>.
enum { PRIO_MIN, PRIO_MAX, PR_SET_NAME, EV_NONE };
struct rlimit {};
struct link_map {};
