// The main queue inside libuv's loop: tasks, coroutines and libuv's own callbacks share one thread.
// Any other host is the same, given a way to wake it from another thread.
#include <blockarc/dispatch.hpp>

#include <uv.h>

#include <chrono>
#include <cstdint>
#include <iostream>
#include <string>
#include <thread>

namespace arc = blockarc;
namespace dispatch = blockarc::dispatch;
using namespace std::chrono_literals;

namespace {

/// Serves the main queue from `loop`, and keeps that running, until close().
class MainQueueHandle {
 public:
  explicit MainQueueHandle(uv_loop_t* loop) {
    uv_async_init(loop, &wakeup_, [](uv_async_t* /*handle*/) { dispatch::drain_main(); });
    // The one function of libuv that any thread may call.
    dispatch::set_main_waker([this] { uv_async_send(&wakeup_); });
  }
  MainQueueHandle(const MainQueueHandle&) = delete;
  MainQueueHandle& operator=(const MainQueueHandle&) = delete;

  void close() {
    dispatch::set_main_waker(nullptr);  // First, so that no thread wakes a closed handle.
    uv_close(reinterpret_cast<uv_handle_t*>(&wakeup_), nullptr);
  }

 private:
  uv_async_t wakeup_{};
};

/// A timer of libuv as a task. The block crosses the C API as a `void*`.
dispatch::task<> host_timer(uv_loop_t* loop, std::chrono::milliseconds delay) {
  using Done = arc::Block<void()>;
  uv_timer_t timer{};
  const auto start = [&](const Done& done) {
    uv_timer_init(loop, &timer);
    timer.data = arc::bridge_retained(done);
    const uv_timer_cb close = [](uv_timer_t* fired) {
      // The handle is in this coroutine's frame, so libuv has to be done with it first.
      uv_close(reinterpret_cast<uv_handle_t*>(fired),
               [](uv_handle_t* closed) { arc::bridge_transfer<Done>(closed->data)(); });
    };
    uv_timer_start(&timer, close, static_cast<std::uint64_t>(delay.count()), 0);
  };
  co_await dispatch::completion(start);
}

dispatch::task<int> compute() {
  co_await dispatch::queue::global();
  co_return 6 * 7;
}

dispatch::detached run(uv_loop_t* loop, MainQueueHandle& main_queue, std::string& log) {
  const auto loop_thread = std::this_thread::get_id();
  const auto say = [&](const std::string& text) {
    log += text + (std::this_thread::get_id() == loop_thread ? "\n" : ", on the wrong thread\n");
  };

  const int answer = co_await compute();
  say("computed " + std::to_string(answer));
  co_await host_timer(loop, 2ms);
  say("a timer of libuv fired");
  co_await dispatch::queue::main().after(2ms);
  say("a timer of the main queue fired");
  main_queue.close();
}

}  // namespace

int main() {
  uv_loop_t loop{};
  if (uv_loop_init(&loop) != 0) return 1;
  MainQueueHandle main_queue{&loop};

  std::string log;
  run(&loop, main_queue, log);
  uv_run(&loop, UV_RUN_DEFAULT);

  std::cout << log;
  const bool right =
      log == "computed 42\na timer of libuv fired\na timer of the main queue fired\n";
  return uv_loop_close(&loop) == 0 && right ? 0 : 1;
}
