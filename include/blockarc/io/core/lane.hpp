// A line of operations that take their turns on a descriptor, and whose handlers run in order.
//
//   operations_:  [finished, being reported] ... [finished] [current_] [not begun] ...
//
// One report at a time is out, and the lane is itself the task that carries it, so reporting needs
// no memory. A read advances only at the front and with no report out, which is how a slow handler
// holds the reader back. A write has its bytes already, and runs ahead of the handlers. An
// operation leaves with its last report, so all that it holds of the program's is destroyed on its
// own queue.
//
// All members but perform() and those of the watch are for the channel's engine.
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

/// It is alive for as long as a lane has an operation or is attached, so the lanes need no count.
class lane_owner : public object {
 public:
  /// Says that the engine has to look at its lanes. If it returns true, start_engine() must follow.
  virtual bool claim_engine() noexcept = 0;
  /// On its own queue, or perhaps `here`.
  virtual void start_engine(bool here) noexcept = 0;
  /// Both, after setting `receipt` under the engine's lock. The owner may be gone afterwards.
  virtual void acknowledge(bool& receipt) noexcept = 0;

  fork_stamp stamp;  // A forked child finds the parent's reports on its main queue.
  std::atomic<std::size_t> unwritten{0};
};

class lane final : task, watch {
 public:
  /// `events` is what the lane's operations may have to wait for.
  lane(lane_owner& owner, endpoint& port, short events) noexcept
      : task(perform), watch(events), owner_(owner), port_(port), reads_(events == POLLIN) {
    descriptor = port.descriptor();
    follows_changes = port.is_pipe_or_socket();
  }

  [[nodiscard]] bool empty() const noexcept { return operations_.empty() && !reporting_; }

  [[nodiscard]] nanos next_tick() const noexcept {
    return operations_.empty() || reporting_ ? end_of_time : front().next_tick();
  }

  void add(operation* added) noexcept {
    operations_.push(added);
    if (current_ == nullptr && !added->finished()) current_ = added;
  }

  /// Needs the engine's lock.
  void take_receipt() noexcept {
    if (std::exchange(received_, false)) reporting_ = false;
  }

  /// Makes at most one transfer and one report. Returns whether there is more to do at once.
  BLOCKARC_ALWAYS_INLINE bool step(bool closed, bool stopped) noexcept {
    while (current_ != nullptr && stopped) end_current(ECANCELED);
    if (!std::exchange(has_read_ahead_, false) && may_advance()) advance();
    // Before the last report, whose handler may close the descriptor. But an open channel's next
    // read will probably have to wait too.
    if (current_ == nullptr && (closed || !reads_ || !follows_changes)) let_go();
    while (!operations_.empty() && front().action == operation_kind::shutdown &&
           front().finished()) {
      delete static_cast<operation*>(operations_.pop());
    }
    const bool reported = reporting_ || operations_.empty() || report();
    return !reported || may_advance();
  }

  /// Leaves the event loop. No operation is under way.
  void let_go() noexcept {
    if (std::exchange(attached_, false)) this_io_runtime().events.detach(*this);
  }

 private:
  [[nodiscard]] operation& front() const noexcept {
    return static_cast<operation&>(*operations_.front());
  }

  [[nodiscard]] bool may_advance() const noexcept {
    if (current_ == nullptr || is_armed()) return false;
    return current_->goes_out() || (current_ == &front() && !reporting_);
  }

  void count_out(std::size_t bytes) noexcept {
    if (bytes != 0) owner_.unwritten.fetch_sub(bytes, std::memory_order_relaxed);
  }

  void end_current(int error) noexcept {
    count_out(current_->unwritten());
    if (!current_->finished()) current_->finish(error);
    buffer_.release();
    while (current_ != nullptr && current_->finished()) {
      current_ = static_cast<operation*>(current_->next);
    }
  }

  BLOCKARC_ALWAYS_INLINE void advance() noexcept {
    current_->begin();
    // After a read that got less than it asked for, another would nearly always be in vain.
    const bool drained = buffer_.take_shortfall() && attached_ && port_.is_stream_socket();
    if (drained && !current_->policy.only_available && arm() == 0) return;
    if (attached_) look();
    const std::size_t unwritten = current_->unwritten();
    const bool blocked = !current_->advance(port_, buffer_);
    count_out(unwritten - current_->unwritten());
    const int error = blocked ? begin_waiting() : 0;
    if (error != 0 || current_->finished()) end_current(error);
  }

  int arm() noexcept {
    const bool has_queue = current_->action != operation_kind::shutdown;
    return this_io_runtime().events.arm(*this, has_queue ? &*current_->queue : nullptr);
  }

  int begin_waiting() noexcept {
    buffer_.release();
    if (!port_.may_wait()) return EAGAIN;
    if (!attached_) {
      if (const int error = this_io_runtime().events.attach(*this)) return error;
      attached_ = true;
    }
    const int outcome = arm();
    return outcome == event_loop::ready_now ? 0 : outcome;
  }

  bool claim() noexcept override { return owner_.claim_engine(); }

  // Whoever has claimed the watch has the engine. The transfer is that of the next step().
  void read_ahead() noexcept override {
    has_read_ahead_ = reads_ && port_.is_socket() && may_advance();
    if (has_read_ahead_) advance();
  }

  // A write that had to wait is a long one, which would hold up the other events.
  void fire() noexcept override { owner_.start_engine(reads_); }

  /// False if there was no memory to describe the unwritten rest: that is tried again.
  bool report() noexcept {
    if (front().action == operation_kind::shutdown) return true;
    std::optional<io_report> due;
    bool failed = false;
    attempt([&] { due = front().take_report(); }, [&] { failed = true; });
    if (failed) nap();
    if (!due) return !failed;
    report_ = std::move(*due);
    addressee_ = &front();
    if (report_.done) operations_.pop();
    reporting_ = true;
    addressee_->queue->push(this);
    return true;
  }

  static void perform(task* erased) noexcept {
    lane& line = *static_cast<lane*>(erased);
    lane_owner& owner = line.owner_;
    if (owner.stamp.inherited()) return;
    {
      const autorelease_pool pool;
      const std::unique_ptr<operation> leaving{line.report_.done ? line.addressee_ : nullptr};
      io_report report = std::move(line.report_);
      run_reporting([&] { line.addressee_->call_handler(report); });
    }
    if (owner.stamp.inherited()) return;  // The handler forked.
    const bool polls = line.reads_ && line.follows_changes;
    owner.acknowledge(line.received_);
    if (polls) this_io_runtime().events.poll_in_passing();
  }

  lane_owner& owner_;
  endpoint& port_;
  const bool reads_;
  task_list operations_;
  operation* current_ = nullptr;  // The first that has not finished.
  read_buffer buffer_;
  bool attached_ = false;
  bool has_read_ahead_ = false;
  bool received_ = false;   // Guarded by the engine's lock.
  bool reporting_ = false;  // Meanwhile the next two fields belong to perform().
  operation* addressee_ = nullptr;
  io_report report_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
