// What blockarc has beyond a libdispatch for Linux: conversions, more sources, named errors.
#undef GCD_TEST_LIBDISPATCH  // Beside the real one, this file shows that the two link together.
#include "gcd/api.hpp"

#include <chrono>
#include <functional>
#include <memory>

#ifndef _WIN32
#include <sys/wait.h>
#endif

namespace {
namespace additions_test {

namespace dispatch = arc::dispatch;
namespace gcd = arc::gcd;
using namespace std::chrono_literals;

TEST_CASE("an instance of a template that notes its caller can be called through a pointer") {
  using job = const std::function<void()>&;
  int calls = 0;
  job count = [&] { ++calls; };
  OWNED(serial, dispatch_queue_create("instances", nullptr));
  OWNED(pending, dispatch_group_create());
  const dispatch::queue queue = gcd::to_handle(serial);
  const dispatch::group group;

  std::invoke(&dispatch::queue::async<job>, queue, count);
  std::invoke(&dispatch::queue::barrier_async<job>, queue, count);
  std::invoke(&dispatch::queue::submit<job>, queue, count).get();
  const dispatch::work_item item{count};
  std::invoke(&dispatch::queue::submit<dispatch::work_item>, queue, item).get();
  std::invoke(&dispatch::work_item::notify<job>, item, queue, count);
  using delayed = dispatch::work_item (dispatch::queue::*)(const std::chrono::seconds&, job) const;
  std::invoke(delayed{&dispatch::queue::after<std::chrono::seconds, job>}, queue, 0s, count).wait();
  std::invoke(&dispatch::group::notify<job>, group, queue, count);
  std::invoke(&dispatch::group::async<job>, group, queue, count);
  std::invoke(&dispatch_async<job>, serial, count);
  std::invoke(&dispatch_barrier_async<job>, serial, count);
  std::invoke(&dispatch_after<job>, DISPATCH_TIME_NOW, serial, count);
  std::invoke(&dispatch_group_notify<job>, pending, serial, count);
  std::invoke(&dispatch_group_async<job>, pending, serial, count);
  // The pointer's type may imply the template arguments.
  using posting = void (dispatch::queue::*)(job) const;
  using grouping = void (dispatch::group::*)(const dispatch::queue&, job) const;
  using submitting = std::future<void> (dispatch::queue::*)(job) const;
  std::invoke(posting{&dispatch::queue::async}, queue, count);
  std::invoke(grouping{&dispatch::group::notify}, dispatch::group{}, queue, count);
  std::invoke(submitting{&dispatch::queue::submit}, queue, count).get();
  std::invoke(delayed{&dispatch::queue::after}, queue, 0s, count).wait();
  static_cast<void (*)(dispatch_queue_t, job)>(dispatch_async)(serial, count);
  CHECK(queue.sync([&] { return calls; }) == 18);

  const dispatch::semaphore ran;
  job wake = [ran] { ran.signal(); };
  const dispatch::add_source source{queue};
  std::invoke(&dispatch::source::on_event<job>, source, wake);
  source.activate();
  source.merge(1);
  ran.wait();

#ifndef _WIN32
  using arc::io::channel;
  using plain = void (channel::*)(job) const;
  using aimed = void (channel::*)(const dispatch::queue&, job) const;
  const channel first = channel::open("/dev/null", O_RDONLY);
  const channel second = channel::open("/dev/null", O_RDONLY);
  std::invoke(plain{&channel::barrier<job>}, first, wake);
  std::invoke(plain{&channel::on_cleanup<job>}, first, wake);
  std::invoke(aimed{&channel::barrier<job>}, second, queue, wake);
  std::invoke(aimed{&channel::on_cleanup<job>}, second, queue, wake);
  first.close();
  second.close();
  for (int i = 0; i < 4; ++i) ran.wait();
#endif
}

TEST_CASE("a block parameter takes a lambda, a Block, a stack block or a function") {
  OWNED(queue, dispatch_queue_create("callables", nullptr));
  static int calls;
  arc::byref<int> sum = 0;
  const arc::Block<void()> block = [sum] { *sum += 1; };
  dispatch_async(queue, block);
  dispatch_async(queue, [sum, ten = std::make_unique<int>(10)] { *sum += *ten; });
  dispatch_async(queue, arc::stack_block{[sum] { *sum += 100; }});
  dispatch_async_and_wait(queue, +[] { ++calls; });
  dispatch_barrier_async_and_wait(queue, block);
  dispatch_async_and_wait_f(queue, nullptr, [](void*) { ++calls; });
  dispatch_barrier_async_and_wait_f(queue, nullptr, [](void*) { ++calls; });
  CHECK(*sum == 112);
  CHECK(calls == 3);
}

TEST_CASE("the generic calls choose by type") {
  OWNED(group, dispatch_group_create());
  OWNED(done, dispatch_semaphore_create(0));
  OWNED(source, dispatch_source_create(DISPATCH_SOURCE_TYPE_DATA_ADD, 0, 0, nullptr));
  dispatch_block_t block =
      dispatch_block_create(DISPATCH_BLOCK_BARRIER | DISPATCH_BLOCK_DETACHED, [] {});
  dispatch_notify(block, global_queue(), [=] { dispatch_semaphore_signal(done); });
  dispatch_notify(group, global_queue(), [=] { dispatch_semaphore_signal(done); });
  dispatch_cancel(block);
  dispatch_cancel(source);
  dispatch_activate(source);
  block();
  CHECK(dispatch_testcancel(block) != 0);
  CHECK(dispatch_testcancel(source) != 0);
  CHECK(dispatch_wait(block, DISPATCH_TIME_NOW) == 0);
  CHECK(dispatch_wait(group, DISPATCH_TIME_NOW) == 0);
  CHECK(dispatch_wait(done, DISPATCH_TIME_FOREVER) == 0);
  await(done);
  Block_release(block);
}

TEST_CASE("a barrier block is one through a group, a notification and a delay") {
  OWNED(queue, dispatch_queue_create("barriers", DISPATCH_QUEUE_CONCURRENT));
  OWNED(group, dispatch_group_create());
  OWNED(done, dispatch_semaphore_create(0));
  dispatch_block_t block = dispatch_block_create(DISPATCH_BLOCK_BARRIER, [=] {
    dispatch_assert_queue_barrier(queue);
    dispatch_semaphore_signal(done);
  });
  dispatch_group_async(group, queue, block);
  dispatch_group_notify(group, queue, block);
  dispatch_after(gcd::to_time(1ms), queue, block);
  Block_release(block);
  for (int each = 0; each < 3; ++each) await(done);
}

TEST_CASE("a queue's class chooses its global queue") {
  OWNED(queue, dispatch_queue_create(
                   "low", dispatch_queue_attr_make_with_qos_class(nullptr, QOS_CLASS_UTILITY, 0)));
  dispatch_sync(queue,
                [] { CHECK(dispatch::queue::global(dispatch::priority::low).is_current()); });
  CHECK(gcd::to_handle(dispatch_get_global_queue(QOS_CLASS_USER_INTERACTIVE, 0)) ==
        dispatch::queue::global(dispatch::priority::high));
}

TEST_CASE("queues, groups and semaphores keep their identity and context through a handle") {
  const auto round_trip = [](const auto& handle) {
    int context = 0;
    auto* const first = gcd::from_handle(handle);
    dispatch_set_context(first, &context);
    CHECK((gcd::to_handle(first) == handle));
    dispatch_release(first);
    OWNED(second, gcd::from_handle(handle));
    CHECK(second == first);
    CHECK(dispatch_get_context(second) == &context);
  };
  round_trip(dispatch::queue::serial("bridged"));
  round_trip(dispatch::group{});
  round_trip(dispatch::semaphore{1});
  CHECK(gcd::from_handle(dispatch::queue::main()) == dispatch_get_main_queue());
}

TEST_CASE("a handle keeps a queue alive, and may resume it") {
  OWNED(finalized, dispatch_semaphore_create(0));
  auto* const queue = dispatch_queue_create("kept", nullptr);
  dispatch_set_context(queue, finalized);
  dispatch_set_finalizer_f(queue, signal_context);
  {
    const dispatch::queue handle = gcd::to_handle(queue);
    dispatch_suspend(queue);
    dispatch_release(queue);
    handle.resume();
    CHECK(handle.sync(dispatch_get_current_queue) == queue);
    CHECK(dispatch_semaphore_wait(finalized, DISPATCH_TIME_NOW) != 0);
  }
  await(finalized);
}

TEST_CASE("a source is the same one on both sides") {
  OWNED(done, dispatch_semaphore_create(0));
  const dispatch::add_source handle{dispatch::queue::global()};
  OWNED(source, gcd::from_handle(handle));
  CHECK((gcd::to_handle(source) == handle));
  dispatch_source_set_event_handler(source, [=] {
    CHECK(dispatch_source_get_data(source) == 5);
    dispatch_semaphore_signal(done);
  });
  dispatch_source_set_cancel_handler(source, [=] { dispatch_semaphore_signal(done); });
  handle.merge(2);
  dispatch_source_merge_data(source, 3);
  dispatch_resume(source);
  await(done);
  handle.cancel();
  await(done);
  CHECK(dispatch_source_testcancel(source) != 0);
}

TEST_CASE("events that find no handler are dropped") {
  OWNED(queue, dispatch_queue_create("unheard", nullptr));
  OWNED(source, dispatch_source_create(DISPATCH_SOURCE_TYPE_DATA_ADD, 0, 0, queue));
  std::uintptr_t seen = 0;
  dispatch_resume(source);
  dispatch_source_merge_data(source, 5);
  flush(queue);
  dispatch_sync(queue, [&] {
    dispatch_source_set_event_handler(source, [&] { seen += dispatch_source_get_data(source); });
    dispatch_source_merge_data(source, 1);
  });
  flush(queue);
  CHECK(seen == 1);
}

TEST_CASE("data shares its bytes with a handle") {
  const arc::io::data bytes{"bytes"};
  OWNED(data, gcd::from_handle(bytes));
  CHECK(text_of(data) == "bytes");
  CHECK(gcd::to_handle(data).regions().front().data() == bytes.regions().front().data());
}

TEST_CASE("times before the epoch and far beyond it saturate") {
  const timespec before{-5, 0};
  const timespec epoch{0, 0};
  CHECK(dispatch_walltime(&before, 6'000'000'000) == dispatch_walltime(&epoch, 1'000'000'000));
  CHECK(dispatch_walltime(&before, INT64_MIN) == DISPATCH_WALLTIME_NOW);
  CHECK(gcd::to_time(std::chrono::hours::max()) == DISPATCH_TIME_FOREVER);
}

TEST_CASE("misuse that C leaves undefined has a name") {
  OWNED(queue, dispatch_queue_create("named", nullptr));
  CHECK_ABORTS_WITH("dispatch_async was given NULL", dispatch_async(nullptr, [] {}));
  CHECK_ABORTS_WITH("dispatch_sync was given NULL", dispatch_sync(queue, nullptr));
  CHECK_ABORTS_WITH("dispatch_async_f was given NULL", dispatch_async_f(queue, nullptr, nullptr));
  CHECK_ABORTS_WITH("cycle", dispatch_set_target_queue(queue, queue));
  CHECK_ABORTS_WITH("over-release of queue \"named\"", dispatch_sync(queue, [=] {
                      dispatch_release(queue);
                      dispatch_release(queue);
                    }));
  CHECK_ABORTS_WITH("needs dispatch_activate",
                    dispatch_resume(dispatch_queue_create("", DISPATCH_QUEUE_SERIAL_INACTIVE)));
  CHECK_ABORTS_WITH("needs a data source",
                    dispatch_source_merge_data(
                        dispatch_source_create(DISPATCH_SOURCE_TYPE_TIMER, 0, 0, nullptr), 1));
  CHECK_ABORTS_WITH("must start as zero", dispatch_once_t predicate = 1;
                    dispatch_once(&predicate, [] {}));
  CHECK_ABORTS_WITH("cannot be called", DISPATCH_DATA_DESTRUCTOR_FREE());
  const auto printed = support::in_child([=] { dispatch_debug(queue, "step %d", 2); });
  CHECK(printed.output.find("queue \"named\": step 2") != std::string::npos);
}

#ifndef _WIN32

TEST_CASE("a channel and its handle share the descriptor until both have gone") {
  int ends[2];
  REQUIRE(pipe(ends) == 0);
  OWNED(done, dispatch_semaphore_create(0));
  OWNED(writer, gcd::from_handle(arc::io::channel::stream(ends[1])));
  OWNED(bytes, data_of("abc"));
  dispatch_io_write(writer, 0, bytes, global_queue(), [=](bool, dispatch_data_t, int error) {
    CHECK(error == 0);
    dispatch_semaphore_signal(done);
  });
  await(done);
  auto* const reader = dispatch_io_create(DISPATCH_IO_STREAM, ends[0], nullptr,
                                          [=](int) { dispatch_semaphore_signal(done); });
  std::string text;
  {
    const arc::io::channel handle = gcd::to_handle(reader);
    dispatch_release(reader);
    handle.read(
        3, dispatch::queue::global(),
        [&](bool, const arc::io::data& part, std::error_code) { text += part.to_string(); });
  }
  await(done);
  CHECK(text == "abc");
  close(ends[0]);
  close(ends[1]);
}

TEST_CASE("large writes of two channels on one pipe do not interleave") {
  int ends[2];
  REQUIRE(pipe(ends) == 0);
  OWNED(done, dispatch_semaphore_create(0));
  std::string expected;
  for (const char letter : {'a', 'b'}) {
    OWNED(channel, dispatch_io_create(DISPATCH_IO_STREAM, ends[1], nullptr,
                                      [=](int) { dispatch_semaphore_signal(done); }));
    OWNED(bytes, data_of(std::string(300'000, letter)));
    expected += text_of(bytes);
    dispatch_io_write(channel, 0, bytes, global_queue(), [](bool, dispatch_data_t, int) {});
  }
  std::string text(expected.size(), '\0');
  for (std::size_t filled = 0; filled < text.size();) {
    const ssize_t count = read(ends[0], &text[filled], text.size() - filled);
    REQUIRE(count > 0);
    filled += static_cast<std::size_t>(count);
  }
  CHECK((text == expected));
  await(done);
  await(done);
  close(ends[0]);
  close(ends[1]);
}

TEST_CASE("stopping a channel ends its read that waits behind another channel's") {
  int ends[2];
  REQUIRE(pipe(ends) == 0);
  OWNED(done, dispatch_semaphore_create(0));
  OWNED(first, dispatch_io_create(DISPATCH_IO_STREAM, ends[0], nullptr, nullptr));
  OWNED(second, dispatch_io_create_with_io(DISPATCH_IO_STREAM, first, nullptr, nullptr));
  for (auto* const each : {first, second}) {
    dispatch_io_read(each, 0, 1, global_queue(), [=](bool, dispatch_data_t, int error) {
      CHECK(error == ECANCELED);
      dispatch_semaphore_signal(done);
    });
  }
  for (auto* const each : {second, first}) {
    dispatch_io_close(each, DISPATCH_IO_STOP);
    await(done);
  }
  close(ends[0]);
  close(ends[1]);
}

TEST_CASE("the munmap destructor unmaps") {
  CHECK_IN_FRESH_PROCESS(const dispatch_block_t destructor = DISPATCH_DATA_DESTRUCTOR_MUNMAP;
                         void* page =
                             mmap(nullptr, 1, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
                         auto* data = dispatch_data_create(page, 1, nullptr, destructor);
                         CHECK(msync(page, 1, MS_ASYNC) == 0); dispatch_release(data);
                         CHECK(msync(page, 1, MS_ASYNC) != 0));
}

TEST_CASE("a source with a bad handle is NULL") {
  CHECK(dispatch_source_create(DISPATCH_SOURCE_TYPE_READ, 1 << 30, 0, nullptr) == nullptr);
  CHECK(dispatch_source_create(DISPATCH_SOURCE_TYPE_WRITE, UINTPTR_MAX, 0, nullptr) == nullptr);
  CHECK(dispatch_source_create(DISPATCH_SOURCE_TYPE_SIGNAL, SIGKILL, 0, nullptr) == nullptr);
}

TEST_CASE("a forked child can use a queue that the parent only created") {
  OWNED(queue, dispatch_queue_create("inherited", nullptr));
  const pid_t child = fork();
  if (child == 0) dispatch_sync(queue, [] { _exit(7); });
  int status = 0;
  REQUIRE(waitpid(child, &status, 0) == child);
  CHECK(WEXITSTATUS(status) == 7);
}

#endif
#ifdef __linux__

/// Runs `action` once the source is watching, and waits until it has reported all of `mask`.
template <class Action>
std::uintptr_t events_of(dispatch_source_type_t type, int handle, std::uintptr_t mask,
                         Action action) {
  OWNED(done, dispatch_semaphore_create(0));
  OWNED(source, dispatch_source_create(type, static_cast<std::uintptr_t>(handle), mask, nullptr));
  std::uintptr_t seen = 0;
  dispatch_source_set_registration_handler(source, action);
  dispatch_source_set_event_handler(source, [&] {
    seen |= dispatch_source_get_data(source);
    if ((seen & mask) == mask) dispatch_source_cancel(source);
  });
  dispatch_source_set_cancel_handler(source, [=] { dispatch_semaphore_signal(done); });
  dispatch_activate(source);
  await(done);
  return seen;
}

TEST_CASE("a process source reports the exit") {
  const pid_t child = fork();
  if (child == 0) _exit(0);
  CHECK(events_of(DISPATCH_SOURCE_TYPE_PROC, child, DISPATCH_PROC_EXIT, [] {}) ==
        DISPATCH_PROC_EXIT);
  CHECK(waitpid(child, nullptr, 0) == child);
}

TEST_CASE("a vnode source reports the changes in its mask, and no others") {
  std::string path = "/tmp/blockarc-gcd-XXXXXX";
  const int file = mkstemp(path.data());
  const std::string moved = path + ".moved";
  const std::uintptr_t mask =
      DISPATCH_VNODE_EXTEND | DISPATCH_VNODE_RENAME | DISPATCH_VNODE_DELETE | DISPATCH_VNODE_LINK;
  CHECK(events_of(DISPATCH_SOURCE_TYPE_VNODE, file, mask, [&] {
          CHECK(write(file, "x", 1) == 1);
          CHECK(rename(path.c_str(), moved.c_str()) == 0);
          CHECK(unlink(moved.c_str()) == 0);
        }) == mask);
  close(file);
}

#endif

}  // namespace additions_test
}  // namespace
