// A line of operations that take their turns on a descriptor, and whose handlers run in order.
//
//   operations_:  [finished, being reported] ... [finished] [current_] [not begun] ...
//
// One report at a time is out, and the lane is itself the task that carries it, so reporting needs
// no memory. A read advances only at the front and with no report out, which is how a slow handler
// holds the reader back. A write has its bytes already, and runs ahead of the handlers.
//
// All members but perform() and fire() are for the channel's engine.
#pragma once

#include <blockarc/io/core/operation.hpp>
#include <blockarc/io/core/runtime.hpp>

#include <atomic>
#include <memory>
#include <optional>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class lane_owner : public object {
 public:
  /// Has the engine look at its lanes again. From any thread that holds a reference.
  virtual void wake() noexcept = 0;

  fork_stamp stamp;  // A forked child finds the parent's reports on its main queue.
};

class lane final : task, watch {
 public:
  /// `events` is what the lane's operations may have to wait for.
  lane(lane_owner& owner, const endpoint& port, short events) noexcept
      : task(perform), watch(owner, events), owner_(owner), port_(port) {
    descriptor = port.descriptor();
  }

  [[nodiscard]] bool empty() const noexcept { return operations_.empty(); }

  [[nodiscard]] nanos next_tick() const noexcept {
    return empty() || reporting_ ? end_of_time : front().next_tick();
  }

  void add(operation* added) noexcept {
    operations_.push(added);
    if (current_ == nullptr && !added->finished()) current_ = added;
  }

  /// Makes at most one transfer and one report. Returns whether there is more to do at once.
  bool step(const std::atomic<bool>& stopped) noexcept {
    take_receipt();
    // Read after the receipt, so that nothing more is read once a handler has called stop().
    while (current_ != nullptr && stopped.load(std::memory_order_relaxed)) end_current(ECANCELED);
    if (may_advance()) advance();
    // Before the last report, whose handler may close the descriptor.
    if (current_ == nullptr) let_go();
    const bool reported = reporting_ || empty() || report();
    return !reported || may_advance();
  }

 private:
  [[nodiscard]] operation& front() const noexcept {
    return static_cast<operation&>(*operations_.front());
  }

  [[nodiscard]] bool may_advance() const noexcept {
    if (current_ == nullptr || waiting_.load(std::memory_order_relaxed)) return false;
    return current_->action == operation_kind::write || (current_ == &front() && !reporting_);
  }

  void end_current(int error) noexcept {
    if (!current_->finished()) current_->finish(error);
    while (current_ != nullptr && current_->finished()) {
      current_ = static_cast<operation*>(current_->next);
    }
  }

  void advance() noexcept {
    // The flag is borrowed for the call alone: whoever shares the description would get EAGAIN
    // while the lane waits, and be left with the flag if the process ended meanwhile.
    nonblocking_claims& claims = this_io_runtime().nonblocking;
    nonblocking_claim claim;
    const bool borrows = port_.needs_nonblocking_flag();
    int error = borrows ? claims.add(claim, descriptor, port_.inode()) : 0;
    if (error != 0) return end_current(error);
    const bool blocked = !current_->advance(port_);
    if (borrows) claims.remove(claim);
    if (blocked) error = begin_waiting();
    if (error != 0 || current_->finished()) end_current(error);
  }

  int begin_waiting() noexcept {
    if (!port_.may_wait()) return EAGAIN;
    event_loop& loop = this_io_runtime().events;
    if (!attached_) {
      if (const int error = loop.attach(*this)) return error;
      attached_ = true;
    }
    waiting_.store(true, std::memory_order_relaxed);  // The loop's lock orders it before fire().
    const int outcome = loop.arm(*this);
    if (outcome != 0) waiting_.store(false, std::memory_order_relaxed);
    return outcome == event_loop::ready_now ? 0 : outcome;
  }

  void fire() noexcept override {
    waiting_.store(false, std::memory_order_relaxed);
    owner_.wake();
  }

  void let_go() noexcept {
    if (std::exchange(attached_, false)) this_io_runtime().events.detach(*this);
    waiting_.store(false, std::memory_order_relaxed);
  }

  /// False if there was no memory to describe the unwritten rest: that is tried again.
  bool report() noexcept {
    std::optional<io_report> due;
    bool failed = false;
    attempt([&] { due = front().take_report(); }, [&] { failed = true; });
    if (failed) nap();
    if (!due) return !failed;
    report_ = std::move(*due);
    addressee_ = &front();
    reporting_ = true;
    retain_object(&owner_);
    addressee_->queue->push(this);
    return true;
  }

  // On the handler's queue, where its captures are destroyed too.
  static void perform(task* erased) noexcept {
    lane& line = *static_cast<lane*>(erased);
    const strong<lane_owner> owner{adopt, &line.owner_};
    if (owner->stamp.inherited()) return;
    {
      const autorelease_pool pool;
      operation& addressee = *line.addressee_;
      io_report& report = line.report_;
      run_reporting([&] {
        addressee.handler(report.done, std::move(report.bytes), to_error_code(report.error));
      });
      if (report.done) {
        addressee.handler.reset();
        addressee.bytes = {};  // It may have a deleter.
      }
    }
    if (owner->stamp.inherited()) return;                   // The handler forked.
    line.received_.store(true, std::memory_order_release);  // Pairs with take_receipt().
    owner->wake();
  }

  void take_receipt() noexcept {
    if (!reporting_ || !received_.exchange(false, std::memory_order_acquire)) return;
    reporting_ = false;
    if (report_.done) delete static_cast<operation*>(operations_.pop());
  }

  lane_owner& owner_;
  const endpoint& port_;
  task_list operations_;
  operation* current_ = nullptr;  // The first that has not finished.
  bool attached_ = false;
  bool reporting_ = false;  // Meanwhile the next two fields belong to perform().
  operation* addressee_ = nullptr;
  io_report report_;
  std::atomic<bool> received_{false};
  std::atomic<bool> waiting_{false};
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
