// A channel: an inbox that any thread fills, and an engine that works through it.
//
// The engine is a task on a private serial queue, so its state needs no lock, and a disk that
// blocks it is the pool's business. It is woken by the inbox, the event loop, the interval timer
// and each handler that returns. Whatever will wake it has a count of the channel, which therefore
// lives until its last operation has been reported.
//
//   inbox_ -> held_ (behind a barrier) -> lanes_ -> handlers
//   open --close() or stop()--> closed --all reported--> descriptor released -> cleanup handler
//
// Reads and writes of a pipe or socket have a lane each. Those of a file share the first, and so
// take effect in the order of their submission.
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
  void submit(operation_kind action, file_position offset, std::uint64_t length, io::data bytes,
              queue_state& queue, io_handler handler) {
    check_usable();
    if (!handler) refuse({"the handler of a channel cannot be a null block or function"});
    prepare_to_accept(queue);
    const bool transfers = action != operation_kind::barrier;
    if (transfers && port_.may_wait()) this_io_runtime().events.ensure_thread();
    auto added = std::make_unique<operation>(action, queue, std::move(handler));
    if (port_.takes_offsets()) added->offset = offset;
    added->length = length;
    added->bytes = std::move(bytes);
    std::unique_lock lock{lock_};
    added->policy = policy_;
    const int error = closed_ ? ECANCELED : port_.error();
    if (error != 0 || length == 0) added->finish(error);
    inbox_.push(added.release());
    post(lock);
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
    std::unique_lock lock{lock_};
    cleanup_.swap(fresh);
    if (closed_) post(lock);
  }

  void close(bool stop) noexcept {
    if (stamp.inherited()) return;
    std::unique_lock lock{lock_};
    if (closed_ && !stop) return;
    closed_ = true;
    stopped_.store(stop, std::memory_order_relaxed);
    post(lock);
  }

  [[nodiscard]] int descriptor() {
    check_usable();
    const spin_guard guard{lock_};
    return released_ || port_.error() != 0 ? -1 : port_.descriptor();
  }

  void wake() noexcept override {
    std::unique_lock lock{lock_};
    post(lock);
  }

 private:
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

  /// Unlocks, and queues the engine unless it is queued already.
  void post(std::unique_lock<spin_lock>& lock) noexcept {
    if (std::exchange(posted_, true)) return lock.unlock();
    retain_object(this);
    lock.unlock();
    handle_access::state(engine_).push(this);
  }

  static void perform(task* erased) noexcept {
    const strong<channel_state> channel{adopt, static_cast<channel_state*>(erased)};
    channel->turn();
  }

  void turn() noexcept {
    std::unique_lock lock{lock_};
    posted_ = false;
    task_list arrived = std::move(inbox_);
    const bool closed = closed_;
    lock.unlock();
    arrived.prepend(std::move(held_));
    held_ = std::move(arrived);

    admit();
    bool more = false;
    for (lane& each : lanes_) more |= each.step(stopped_);
    more |= admit();
    set_timer((std::min)(lanes_[0].next_tick(), lanes_[1].next_tick()));
    if (more) return wake();
    if (closed && lanes_empty()) clean_up();
  }

  [[nodiscard]] bool lanes_empty() const noexcept { return lanes_[0].empty() && lanes_[1].empty(); }

  /// Moves operations to their lanes, as far as barriers allow. Returns whether there were any.
  bool admit() noexcept {
    bool any = false;
    for (; !held_.empty(); any = true) {
      const operation_kind action = static_cast<operation*>(held_.front())->action;
      const bool is_barrier = action == operation_kind::barrier;
      if ((is_barrier || behind_barrier_) && !lanes_empty()) break;
      behind_barrier_ = is_barrier;
      const bool own_lane = action == operation_kind::write && port_.may_wait();
      lanes_[own_lane ? 1 : 0].add(static_cast<operation*>(held_.pop()));
    }
    return any;
  }

  // An armed entry has a count of the channel. The engine has one too, so this is never the last.
  void set_timer(nanos tick) noexcept {
    if (tick == end_of_time && !timer_used_) return;
    timer_service& timers = this_runtime().timers(clock_kind::steady);
    if (timers.disarm(*this)) release_object(this);
    timer_used_ = tick != end_of_time;
    if (!timer_used_) return;
    retain_object(this);
    timers.arm(*this, tick);
  }

  static void on_tick(timer_entry* entry) noexcept {
    const strong<channel_state> channel{adopt, static_cast<channel_state*>(entry)};
    channel->wake();
  }

  void clean_up() noexcept {
    std::unique_lock lock{lock_};
    const bool first = !std::exchange(released_, true);
    cleanup_task* job = cleanup_.release();
    lock.unlock();
    if (first) final_error_ = port_.release();
    if (job == nullptr) return;
    job->error = final_error_;
    job->deliver();
  }

  const dispatch::queue engine_;
  endpoint port_;

  spin_lock lock_;  // Guards this group.
  bool posted_ = false;
  bool closed_ = false;
  std::atomic<bool> stopped_{false};  // The lanes also read it without the lock.
  bool released_ = false;
  delivery_policy policy_;
  task_list inbox_;
  std::unique_ptr<cleanup_task> cleanup_;

  // The engine's own.
  task_list held_;
  lane lanes_[2] = {{*this, port_, POLLIN}, {*this, port_, POLLOUT}};
  bool behind_barrier_ = false;  // The operation last admitted was a barrier.
  bool timer_used_ = false;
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
