// The seam at which testing::scheduler stands in for the pool, the clocks and sleeping. The queues
// themselves run as always.
#pragma once

#include <blockarc/detail/function_ref.hpp>
#include <blockarc/detail/site.hpp>
#include <blockarc/detail/state.hpp>

#include <cstddef>
#include <cstdint>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct deadline;
struct task;
class parker;
class queue_state;
class task_list;

enum class wait_kind : unsigned char {
  plain,
  polling,    // Also ends when nothing else can run, for the caller to look around.
  searching,  // The same, for a wait that is not a sync.
  binding,    // Never throws, since other tasks are using the caller's stack.
};

/// Other threads reach only post(), under the lock of dispatch/core/diversion.hpp.
class simulator {
 public:
  /// Takes a task of a global queue; or, with null, the main queue's turn.
  virtual void post(task* item, unsigned priority) noexcept = 0;

  [[nodiscard]] virtual std::int64_t now() const noexcept = 0;
  /// Puts a moment of a real clock on the simulated one.
  virtual deadline translate(deadline moment) noexcept = 0;

  /// parker::park(), during which other tasks run. Throws deadlock_error if it could never return.
  virtual bool sleep(parker& wakeup, deadline until, wait_kind kind) = 0;
  /// Lets other tasks run, or not. Throws if the caller's task is being unwound.
  virtual void pause() = 0;
  /// Whether a turn goes on to another task, as it must unless that is `optional`. May pause.
  virtual bool prolong_turn(bool optional) noexcept = 0;
  /// Brings to the front any one of the tasks that could run side by side.
  virtual void shuffle(task_list& items) noexcept = 0;
  virtual void apply(std::size_t count, function_ref<std::size_t, std::size_t> body) = 0;
  /// Makes a wait for the future of this new std::promise a simulated one.
  virtual void adopt_promise(void* promise) = 0;

  /// Call inside a catch clause. Whether it takes the exception that has escaped a task.
  virtual bool intercept_exception(bool has_handler) noexcept = 0;
  /// Whether tasks are to be disposed of without being called.
  [[nodiscard]] virtual bool dropping() const noexcept = 0;

  /// testing::yield().
  virtual void yield() = 0;

  // What the functions of the same names, below, pass on.
  virtual void allow_switch(const char* where) noexcept = 0;
  virtual void note_submission(const task* item, site at) noexcept = 0;
  virtual void note_start(const task* item) noexcept = 0;
  virtual void note_sync(const queue_state& queue) noexcept = 0;
  virtual void note_entry(const object& group, site at) noexcept = 0;
  virtual void note_notification(const object& group, const task* item) noexcept = 0;

  unsigned switches_barred = 0;  // See no_switching.

 protected:
  ~simulator() = default;
};

inline bool is_simulated() noexcept { return this_thread().simulated != nullptr; }

inline bool dropping_tasks() noexcept {
  const simulator* simulated = this_thread().simulated;
  return simulated != nullptr && simulated->dropping();
}

/// Whether a simulator takes the exception that is being handled, which has escaped a task.
inline bool simulator_takes_exception(bool has_handler) noexcept {
  return is_simulated() && this_thread().simulated->intercept_exception(has_handler);
}

/// Lets a simulator choose which of a concurrent queue's tasks goes first.
inline void allow_reordering(task_list& items) noexcept {
  if (is_simulated()) this_thread().simulated->shuffle(items);
}

/// Whether a simulated turn goes on to another task. One on the pool ends wherever it may.
inline bool simulated_turn_goes_on(bool optional, bool on_pool) noexcept {
  return !(optional && on_pool) && this_thread().simulated->prolong_turn(optional);
}

/// Whether a simulator has made the calls of an apply, in an order of its own.
inline bool simulator_applies(std::size_t count, function_ref<std::size_t, std::size_t> body) {
  if (!is_simulated()) return false;
  this_thread().simulated->apply(count, body);
  return true;
}

/// Lets a simulator see a wait for the future of this new std::promise.
inline void note_promise(void* promise) {
  if (is_simulated()) this_thread().simulated->adopt_promise(promise);
}

/// A point at which a real thread could be overtaken.
inline void allow_overtaking() {
  if (simulator* simulated = this_thread().simulated) [[unlikely]] {
    simulated->pause();
  }
}

/// A point at which testing::hunt() may let other tasks run. `where` is a literal, for the trace.
inline void allow_switch(const char* where) noexcept {
  if (simulator* simulated = this_thread().simulated) [[unlikely]] {
    simulated->allow_switch(where);
  }
}

/// Such a point at each end of a scope. What an access has read may be stale by the time it is
/// used, and what it has stored may be used at once.
class switch_around {
 public:
  switch_around(const char* before, const char* after) noexcept : after_(after) {
    allow_switch(before);
  }
  switch_around(const switch_around&) = delete;
  switch_around& operator=(const switch_around&) = delete;
  ~switch_around() { allow_switch(after_); }

 private:
  const char* after_;
};

/// For code that passes allow_switch() with an internal lock held, as by loading a weak variable.
class no_switching {
 public:
  no_switching() noexcept {
    if (simulated_ != nullptr) ++simulated_->switches_barred;
  }
  no_switching(const no_switching&) = delete;
  no_switching& operator=(const no_switching&) = delete;
  ~no_switching() {
    if (simulated_ != nullptr) --simulated_->switches_barred;
  }

 private:
  simulator* const simulated_ = this_thread().simulated;
};

// The rest is for traces and for reports of leaks. It may allocate, and takes the ledger's lock.

/// The program has given `item` its work at `at`.
inline void note_submission(const task* item, site at) noexcept {
  BLOCKARC_DIAGNOSE(this_ledger().amend_task(item, [&](task_record& it) { it.submitted = at; });)
  if (simulator* simulated = this_thread().simulated) [[unlikely]] {
    simulated->note_submission(item, at);
  }
}

/// `item` has left its queue, to run or to be dropped.
inline void note_start(const task* item) noexcept {
  BLOCKARC_DIAGNOSE(this_ledger().amend_task(item, [](task_record& it) { it.queue = nullptr; });)
  if (simulator* simulated = this_thread().simulated) [[unlikely]] {
    simulated->note_start(item);
  }
}

/// A sync or an apply is about to enter `queue`, or to wait for it.
inline void note_sync(const queue_state& queue) noexcept {
  if (simulator* simulated = this_thread().simulated) [[unlikely]] {
    simulated->note_sync(queue);
  }
}

/// `group` is about to be entered.
inline void note_entry(const object& group, site at) noexcept {
  if (simulator* simulated = this_thread().simulated) [[unlikely]] {
    simulated->note_entry(group, at);
  }
}

/// `item` is about to wait for `group` to empty.
inline void note_notification(const object& group, const task* item) noexcept {
  BLOCKARC_DIAGNOSE(this_ledger().amend_task(item, [&](task_record& it) { it.group = &group; });)
  if (simulator* simulated = this_thread().simulated) [[unlikely]] {
    simulated->note_notification(group, item);
  }
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
