// What the dispatch tests observe with. None of the waits here goes through the library.
#pragma once

#include <blockarc/dispatch.hpp>

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <stdexcept>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "support/child.hpp"
#include "support/test.hpp"

#if defined(__SANITIZE_THREAD__)
#define PROBES_TSAN
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define PROBES_TSAN
#endif
#endif

namespace dispatch = blockarc::dispatch;

namespace probes {

using namespace std::chrono_literals;
using dispatch::queue;
using std::chrono::steady_clock;
using std::chrono::system_clock;
using action = std::function<void()>;

/// Opens after `count` calls of set().
class event {
 public:
  explicit event(int count = 1) : missing_(count) {}

  void set() {
    const std::lock_guard lock{mutex_};
    if (--missing_ == 0) opened_.notify_all();
  }

  void wait() {
    std::unique_lock lock{mutex_};
    opened_.wait(lock, [&] { return missing_ <= 0; });
  }

  /// Returns only if `count` threads are here at the same time.
  void meet() {
    set();
    wait();
  }

 private:
  std::mutex mutex_;
  std::condition_variable opened_;
  int missing_;
};

/// A string that any thread may add to.
class journal {
 public:
  void add(const std::string& entry) {
    const std::lock_guard lock{mutex_};
    text_ += entry;
  }

  action adding(const std::string& entry) {
    return [this, entry] { add(entry); };
  }

  std::string text() {
    const std::lock_guard lock{mutex_};
    return text_;
  }

 private:
  std::mutex mutex_;
  std::string text_;
};

/// Remembers the most threads that were ever between enter() and leave().
class gauge {
 public:
  void enter() {
    const int now = inside_.fetch_add(1, std::memory_order_relaxed) + 1;
    int seen = peak_.load(std::memory_order_relaxed);
    while (seen < now && !peak_.compare_exchange_weak(seen, now, std::memory_order_relaxed)) {
    }
  }
  void leave() { inside_.fetch_sub(1, std::memory_order_relaxed); }

  void pass() {
    enter();
    std::this_thread::yield();
    leave();
  }

  int peak() const { return peak_.load(std::memory_order_relaxed); }

 private:
  std::atomic<int> inside_{0};
  std::atomic<int> peak_{0};
};

/// A capture that calls `last_words` when its last copy is destroyed.
inline std::shared_ptr<void> on_destruction(const action& last_words) {
  return {nullptr, [last_words](void*) { last_words(); }};
}

/// An object that does the same.
struct mortal : arc::object {
  explicit mortal(const action& last_words) : will(on_destruction(last_words)) {}
  std::shared_ptr<void> will;
};

/// Polls for a state that has no event of its own. The watchdog ends a wait in vain.
inline void eventually(const std::function<bool()>& holds) {
  while (!holds()) std::this_thread::sleep_for(200us);
}

/// Gives work that must not start its chance to: returns once a later timer, and a later task at
/// the lowest priority, have run.
inline void let_ready_work_run() {
  event done;
  queue::global(dispatch::priority::background).after(2ms, [&] { done.set(); });
  done.wait();
}

inline void nothing() {}

/// How many tasks and syncs are waiting in `q`. Nothing public shows that a sync has begun to wait.
inline std::size_t backlog(const queue& q) {
  return arc::detail::handle_access::state(q).backlog();
}

/// Waits for all the work that is in a serial or concurrent queue.
inline void drain(const queue& q) { q.barrier_sync(action(nothing)); }

/// The message of the `Error` that `body` throws; empty if it returns.
template <class Error = arc::usage_error>
std::string refusal(const action& body) {
  try {
    body();
  } catch (const Error& error) {
    return error.what();
  }
  return {};
}

inline std::string deadlock(const action& body) { return refusal<dispatch::deadlock_error>(body); }

inline bool mentions(const std::string& text, const char* part) {
  return text.find(part) != std::string::npos;
}

inline void on_threads(int count, const std::function<void(int)>& body) {
  std::vector<std::thread> threads;
  threads.reserve(static_cast<std::size_t>(count));
  for (int i = 0; i < count; ++i) threads.emplace_back(body, i);
  for (std::thread& each : threads) each.join();
}

inline void on_new_thread(const action& body) { std::thread(body).join(); }

/// Runs `body` in a process of its own, whose pool has these limits.
inline void with_pool(dispatch::options limits, const action& body,
                      support::detail::call_site site = {__builtin_FILE(), __builtin_LINE()}) {
  const action configured = [&] {
    dispatch::configure(limits);
    body();
  };
  support::detail::check_succeeded(support::in_child(configured, site), site);
}

/// While it lives, writes "label:what;" for each exception that escapes a task.
class escapes : public journal {
 public:
  escapes()
      : former_(dispatch::set_exception_handler(
            [this](std::exception_ptr error, std::string_view label) {
              add(std::string(label) + ':' +
                  refusal<std::exception>([&] { std::rethrow_exception(error); }) + ';');
            })) {}
  escapes(const escapes&) = delete;
  escapes& operator=(const escapes&) = delete;
  ~escapes() { dispatch::set_exception_handler(former_); }

 private:
  dispatch::exception_handler former_;
};

/// The threads that have called note().
class census {
 public:
  void note() {
    const std::lock_guard lock{mutex_};
    seen_.insert(std::this_thread::get_id());
  }

  std::size_t count() {
    const std::lock_guard lock{mutex_};
    return seen_.size();
  }

 private:
  std::mutex mutex_;
  std::set<std::thread::id> seen_;
};

/// Keeps workers computing, without ever blocking, for as long as it lives.
class busy_workers {
 public:
  explicit busy_workers(int count) {
    for (int i = 1; i <= count; ++i) {
      running_.async(queue::global(), [this] {
        started_.fetch_add(1, std::memory_order_relaxed);
        while (!stop_.load(std::memory_order_relaxed)) std::this_thread::yield();
      });
      eventually([&] { return started_.load(std::memory_order_relaxed) == i; });
    }
  }
  busy_workers(const busy_workers&) = delete;
  busy_workers& operator=(const busy_workers&) = delete;
  ~busy_workers() {
    stop_.store(true, std::memory_order_relaxed);
    running_.wait();
  }

 private:
  dispatch::group running_;
  std::atomic<int> started_{0};
  std::atomic<bool> stop_{false};
};

/// Runs `body` as a task of `q`, and waits for it without the library.
inline void as_task(const queue& q, const action& body) {
  event done;
  q.async([&] { body(), done.set(); });
  done.wait();
}

[[noreturn]] inline void boom() { throw std::runtime_error("boom"); }

}  // namespace probes
