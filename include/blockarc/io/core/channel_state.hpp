// A channel: an inbox that any thread fills, and an engine that works through it.
//
//   inbox_ -> held_ (behind a barrier) -> lanes_ -> handlers
//   open --close() or stop()--> closed --all reported--> descriptor released -> cleanup handler
//
// Reads and writes of a pipe or socket have a lane each. Those of a file share the first, and so
// take effect in the order of their submission.
//
// One thread at a time has the engine (`running_`), so its state needs no lock. Whoever finds it
// taken leaves word (`again_`). The thread that brings the news runs the engine for a few turns:
// the one that submits, polls, or has just called a handler. From the first transfer that might
// block, it is a task on a private serial queue, and a slow disk is the pool's business.
//
// The kernel's defences empty the processor's stack of return addresses, so each frame that is live
// over a system call costs a misprediction. The way from the program to a socket's system call is
// therefore inlined, or a tail call, but for run().
//
// The channel has a count of itself from its first use until it is closed and has nothing left to
// do. Only that task cleans up and drops the count, so the engine runs no user code elsewhere.
#pragma once

#include <blockarc/dispatch/queue.hpp>
#include <blockarc/io/core/lane.hpp>

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <system_error>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class channel_state final : public lane_owner, task, timer_entry {
 public:
  template <class... Where>
  explicit channel_state(const dispatch::queue& engine, const Where&... where)
      : task(perform), timer_entry(on_tick), engine_(engine), port_(where...) {
    stamp.renew();
  }

  /// All that a new channel needs and that can fail, so that it fails before a file is created.
  static dispatch::queue make_engine() {
    ensure_io_runtime();
    auto engine = dispatch::queue::serial("blockarc.io");
    prepare_to_accept(handle_access::state(engine));
    return engine;
  }

  void check_usable() { stamp.claim("this channel"); }

  /// Once this returns, the operation needs nothing more that could keep its handler from `done`.
  BLOCKARC_ALWAYS_INLINE void submit(operation_kind action, file_position offset,
                                     std::uint64_t length, io::data bytes, queue_state& queue,
                                     io_handler handler) {
    operation* const added = prepare(action, queue, static_cast<bool>(handler));
    added->handler = std::move(handler);
    if (port_.takes_offsets()) added->offset = offset;
    added->length = length;
    added->bytes = std::move(bytes);
    accept(added);
  }

  BLOCKARC_ALWAYS_INLINE void read_some(std::size_t limit, queue_state& queue,
                                        single_io_handler handler) {
    if (limit == 0) refuse({"read_some needs a limit of at least 1, since no bytes mean the end"});
    operation* const added = prepare(operation_kind::read, queue, static_cast<bool>(handler));
    added->single_handler = std::move(handler);
    added->length = limit;
    accept(added);
  }

  void close_writing() {
    check_usable();
    if (port_.error() != 0) return;
    if (!port_.is_socket()) refuse({"close_writing needs a channel on a socket"});
    this_io_runtime().events.ensure_thread();
    accept(new operation(operation_kind::shutdown));
  }

  template <class Change>
  void change_policy(Change apply) {
    check_usable();
    const spin_guard guard{lock_};
    apply(policy_);
  }

  /// One that comes after the cleanup still runs.
  void set_cleanup(queue_state& queue, Block<void(std::error_code)> handler) {
    check_usable();
    prepare_to_accept(queue);
    std::unique_ptr<cleanup_task> fresh;
    if (handler) fresh = std::make_unique<cleanup_task>(queue, std::move(handler));
    lock_.lock();
    cleanup_.swap(fresh);
    closed_ ? wake(false) : lock_.unlock();
  }

  void close(bool stop) noexcept {
    if (stamp.inherited()) return;
    lock_.lock();
    if (closed_ && !stop) return lock_.unlock();
    closed_ = true;
    stopped_ = stop;
    wake(false);
  }

  [[nodiscard]] int descriptor() {
    check_usable();
    const spin_guard guard{lock_};
    return released_ || port_.error() != 0 ? -1 : port_.descriptor();
  }

  bool claim_engine() noexcept override {
    const spin_guard guard{lock_};
    return claim();
  }

  void start_engine(bool here) noexcept override {
    lock_.lock();
    run(here ? turns_in_passing : 0, false);
  }

  void acknowledge(bool& receipt) noexcept override {
    lock_.lock();
    receipt = true;
    wake(true);
  }

 private:
  static constexpr int turns_in_passing = 3;

  struct cleanup_task final : addressed_task {
    cleanup_task(queue_state& queue, Block<void(std::error_code)> body) noexcept
        : addressed_task(perform), handler(std::move(body)) {
      destination = queue_pin(queue);
      stamp.renew();
    }

    static void perform(task* erased) noexcept {
      if (static_cast<cleanup_task*>(erased)->stamp.inherited()) return;
      const autorelease_pool pool;
      const std::unique_ptr<cleanup_task> job{static_cast<cleanup_task*>(erased)};
      run_reporting([&] { job->handler(to_error_code(job->error)); });
    }

    Block<void(std::error_code)> handler;
    int error = 0;
    fork_stamp stamp;
  };

  /// The result is for accept().
  operation* prepare(operation_kind action, queue_state& queue, bool has_handler) {
    check_usable();
    if (!has_handler) refuse({"the handler of a channel cannot be a null block or function"});
    prepare_to_accept(queue);
    const bool transfers = action != operation_kind::barrier;
    if (transfers && port_.may_wait()) this_io_runtime().events.ensure_thread();
    auto* const made = new operation(action);
    made->queue = queue_pin(queue);
    return made;
  }

  void accept(operation* added) noexcept {
    lock_.lock();
    added->policy = policy_;
    if (added->single_handler) added->policy.interval = end_of_time;
    const int error = closed_ ? ECANCELED : port_.error();
    if (error != 0 || (added->length == 0 && added->action != operation_kind::shutdown)) {
      added->finish(error);
    }
    if (const std::size_t size = added->unwritten()) {
      unwritten.fetch_add(size, std::memory_order_relaxed);
    }
    inbox_.push(added);
    wake(true);
  }

  bool claim() noexcept {
    again_ = true;
    if (!std::exchange(counted_, true)) retain_object(this);
    return !std::exchange(running_, true);
  }

  /// Unlocks. The channel may be gone afterwards.
  BLOCKARC_ALWAYS_INLINE void wake(bool here) noexcept {
    claim() ? run(here ? turns_in_passing : 0, false) : lock_.unlock();
  }

  static void perform(task* erased) noexcept {
    auto& channel = *static_cast<channel_state*>(erased);
    channel.lock_.lock();
    channel.run(turns_in_passing, true);
  }

  /// For the holder of the engine. Takes up to `turns`, leaves the rest to the task, and unlocks.
  void run(int turns, bool as_task) noexcept {
    bool ended = false;
    port_.allow_blocking(as_task);
    for (; again_; --turns) {
      if (turns == 0 || (!as_task && (ended || port_.has_put_off()))) {
        lock_.unlock();
        return handle_access::state(engine_).push(this);
      }
      ended = turn();
      if (ended && as_task) clean_up();
      if (ended && !as_task) again_ = true;
    }
    running_ = false;
    counted_ = !ended;
    lock_.unlock();
    if (ended) release_object(this);
  }

  /// Works without the lock. Returns whether the channel is closed and has nothing left to do.
  BLOCKARC_ALWAYS_INLINE bool turn() noexcept {
    again_ = false;
    task_list arrived = std::move(inbox_);
    const bool closed = closed_;
    // With the receipts, so that nothing more is read once a handler has called stop().
    const bool stopped = stopped_;
    for (lane& each : lanes_) each.take_receipt();
    if (std::exchange(ticked_, false)) timer_out_ = false;
    lock_.unlock();
    arrived.prepend(std::move(held_));
    held_ = std::move(arrived);

    admit();
    bool more = false;
    for (lane& each : lanes_) more |= each.step(closed, stopped);
    more |= admit();
    set_timer((std::min)(lanes_[0].next_tick(), lanes_[1].next_tick()));
    lock_.lock();
    again_ |= more;
    return closed && !more && !timer_out_ && lanes_empty();
  }

  [[nodiscard]] bool lanes_empty() const noexcept { return lanes_[0].empty() && lanes_[1].empty(); }

  /// Moves operations to their lanes, as far as barriers allow. Returns whether there were any.
  bool admit() noexcept {
    bool any = false;
    for (; !held_.empty(); any = true) {
      const auto& first = *static_cast<operation*>(held_.front());
      const bool is_barrier = first.action == operation_kind::barrier;
      if ((is_barrier || behind_barrier_) && !lanes_empty()) break;
      behind_barrier_ = is_barrier;
      lane& chosen = lanes_[first.goes_out() && port_.may_wait() ? 1 : 0];
      chosen.add(static_cast<operation*>(held_.pop()));
    }
    return any;
  }

  // An entry that cannot be disarmed is firing, and will bring the engine here again.
  void set_timer(nanos tick) noexcept {
    if (tick == end_of_time && !timer_out_) return;
    timer_service& timers = this_runtime().timers(clock_kind::steady);
    if (timer_out_ && !timers.disarm(*this)) return;
    timer_out_ = tick != end_of_time;
    if (timer_out_) timers.arm(*this, tick);
  }

  static void on_tick(timer_entry* entry) noexcept {
    auto& channel = *static_cast<channel_state*>(entry);
    channel.lock_.lock();
    channel.ticked_ = true;
    channel.wake(false);
  }

  void clean_up() noexcept {
    const bool first = !std::exchange(released_, true);
    cleanup_task* job = cleanup_.release();
    lock_.unlock();
    lanes_[0].let_go();
    if (first) final_error_ = port_.release();
    if (job != nullptr) {
      job->error = final_error_;
      job->deliver();
    }
    lock_.lock();
  }

  const dispatch::queue engine_;
  endpoint port_;

  spin_lock lock_;  // Guards this group.
  bool running_ = false;
  bool again_ = false;
  bool counted_ = false;
  bool ticked_ = false;
  bool closed_ = false;
  bool stopped_ = false;
  bool released_ = false;
  delivery_policy policy_;
  task_list inbox_;
  std::unique_ptr<cleanup_task> cleanup_;

  // The engine's own.
  task_list held_;
  lane lanes_[2] = {{*this, port_, POLLIN}, {*this, port_, POLLOUT}};
  bool behind_barrier_ = false;  // The operation last admitted was a barrier.
  bool timer_out_ = false;       // Armed, or fired and not yet heard of.
  int final_error_ = 0;
};

/// What the handles of a channel share: it closes the channel when the last of them goes.
struct channel_owner final : object {
  channel_owner() noexcept = default;
  channel_owner(const channel_owner&) = delete;
  channel_owner& operator=(const channel_owner&) = delete;
  ~channel_owner() override {
    if (state) state->close(false);
  }

  strong<channel_state> state;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
