// co_await on queues, delays and groups.
#include "dispatch/probes.hpp"

namespace {
namespace coroutine_test {

using namespace probes;

dispatch::detached tour(queue a, queue b, event& done) {
  co_await a;
  CHECK(a.is_current());
  const auto start = steady_clock::now();
  co_await b.after(2ms);
  CHECK((b.is_current() && !a.is_current()));
  CHECK(steady_clock::now() - start >= 2ms);
  co_await a.after(system_clock::time_point::min());
  CHECK(a.is_current());
  co_await queue::serial("temporary");
  CHECK_FALSE(a.is_current());
  done.set();
}

TEST_CASE("co_await resumes a coroutine on the queue, at once or after a delay") {
  event done;
  tour(queue::serial(), queue::concurrent(), done);
  done.wait();
}

dispatch::detached count_on(queue q, int& total, dispatch::group_token /*running*/) {
  for (int i = 0; i < 200; ++i) {
    co_await queue::global();
    co_await q;
    ++total;
  }
}

TEST_CASE("coroutines on a serial queue exclude each other") {
  const queue q = queue::serial();
  const dispatch::group g;
  int total = 0;
  for (int i = 0; i < 10; ++i) count_on(q, total, g.token());
  g.wait();
  CHECK(total == 2000);
}

dispatch::detached await_group(dispatch::group g, queue expected, std::atomic<int>& resumed) {
  co_await g;
  CHECK(expected.is_current());
  ++resumed;
}

TEST_CASE("co_await on a group resumes on the awaiting queue, else on the global one") {
  const dispatch::group g;
  const queue q = queue::serial();
  std::atomic<int> resumed{0};
  g.enter();
  q.sync([&] { await_group(g, q, resumed); });
  on_new_thread([&] { await_group(g, queue::global(), resumed); });
  queue::main().async([&] { await_group(g, queue::main(), resumed); });
  dispatch::drain_main();
  let_ready_work_run();
  CHECK(resumed == 0);
  g.leave();
  eventually([&] { return dispatch::drain_main(), resumed == 3; });
  q.async([&] { await_group(g, q, resumed); });
  eventually([&] { return resumed == 4; });
}

dispatch::detached outlive_queue(dispatch::group g, event& waiting, event& done) {
  static const dispatch::specific_key<int> key;
  {
    const queue q = queue::serial();
    q.set_specific(key, 7);
    co_await q;
  }
  waiting.set();
  co_await g;
  CHECK(dispatch::get_specific(key).value_or(0) == 7);
  done.set();
}

TEST_CASE("a coroutine that awaits a group returns to its queue although no handle is left") {
  const dispatch::group g;
  event waiting;
  event done;
  g.enter();
  outlive_queue(g, waiting, done);
  waiting.wait();
  let_ready_work_run();
  g.leave();
  done.wait();
}

dispatch::detached throw_on(queue q, dispatch::group_token /*running*/) {
  co_await q;
  boom();
}

TEST_CASE("what escapes a detached coroutine goes to the handler, and its frame is freed") {
  escapes escaped;
  const dispatch::group g;
  throw_on(queue::serial("coro"), g.token());
  g.wait();
  CHECK(escaped.text() == "coro:boom;");
}

}  // namespace coroutine_test
}  // namespace
