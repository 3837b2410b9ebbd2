// What keeps a queue alive, and what changes its settings. queue_state.hpp has the rules.
#pragma once

#include <blockarc/dispatch/core/queue_search.hpp>

#include <mutex>
#include <string>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

inline std::string describe(const queue_state& queue) { return "queue \"" + queue.label() + '"'; }

inline void queue_state::pin() noexcept {
  if (!is_root()) pins_.fetch_add(1, std::memory_order_relaxed);
}

inline void queue_state::unpin() noexcept {
  if (drop_pin()) destroy(this);
}

/// Whether the queue is now to be freed. One inherited through fork() is left alone: its lock may
/// be held for good.
inline bool queue_state::drop_pin() noexcept {
  if (is_root() || stamp_.inherited()) return false;
  const spin_guard guard{lock_};
  pins_.fetch_sub(1, std::memory_order_relaxed);
  return unused();
}

// A loop, since a chain of targets may be long.
BLOCKARC_NOINLINE inline void queue_state::destroy(queue_state* unused) noexcept {
  do {
    // Its specific values have destructors of the program's, so its turn takes it to a worker.
    if (unused->specifics_ && this_thread().is_service) {
      unused->run = [](task* turn) noexcept { destroy(static_cast<queue_state*>(turn)); };
      unused->kind = task_kind::work;
      return this_runtime().post(unused, 1);
    }
    delete std::exchange(unused, unused->frozen_target());
  } while (unused->drop_pin());
}

// A task can get a handle to its current queue after the last one has gone.
inline void queue_state::add_handle() noexcept {
  if (!is_root() && handles_.fetch_add(1, std::memory_order_relaxed) == 0) pin();
}

inline void queue_state::drop_handle() noexcept {
  // Acquire-release, so that all use of the handles precedes the freeing.
  if (is_root() || handles_.fetch_sub(1, std::memory_order_acq_rel) != 1) return;
  if (stamp_.inherited()) return;
  change([&] {
    pins_.fetch_sub(1, std::memory_order_relaxed);
    if (handles_.load(std::memory_order_relaxed) == 0) suspensions_ = 0;  // Nobody could resume it.
    readers_unblocked_ = true;
  });
}

inline void queue_state::suspend() {
  if (is_root()) refuse({"cannot suspend ", describe(*this), ": it is a main or global queue"});
  check_usable();
  const spin_guard guard{lock_};
  ++suspensions_;
  keep_turn();
  if (exclusive_ || sharers_ != 0) {
    this_runtime().interruptions.fetch_add(1, std::memory_order_release);
  }
}

inline void queue_state::resume() {
  check_usable();
  bool balanced = false;
  change([&] {
    balanced = suspensions_ != 0;
    if (balanced) --suspensions_;
    readers_unblocked_ = true;
  });
  if (!balanced) refuse({"unbalanced resume of ", describe(*this), ", which is not suspended"});
}

/// Whether this queue or a target of it is suspended. For reports of cycles.
inline bool queue_state::is_held_up() noexcept {
  if (stamp_.inherited()) return false;
  const std::lock_guard frozen{this_runtime().graph_lock};
  for (queue_state* each = this; !each->is_root(); each = each->frozen_target()) {
    const spin_guard guard{each->lock_};
    if (each->suspensions_ != 0) return true;
  }
  return false;
}

inline void queue_state::set_target(queue_state& to) {
  if (is_root()) refuse({"cannot retarget ", describe(*this), ": it is a main or global queue"});
  check_usable();
  to.check_usable();
  auto* replacement = new spare_turn(*this, to);
  scope_exit discard{[replacement] { delete replacement; }};
  std::unique_lock frozen{this_runtime().graph_lock};
  for (const queue_state* each = &to; each != nullptr; each = each->frozen_target()) {
    if (each != this) continue;
    frozen.unlock();
    refuse({"cannot make ", describe(to), " the target of ", describe(*this),
            ": that would form a cycle"});
  }
  if (&to == frozen_target()) return;
  queue_state* former = nullptr;
  change([&] {
    to.pin();
    if (keep_turn()) {
      former = std::exchange(turn_->target, &to);
    } else {
      // It cannot be fetched back, so it is disowned. It keeps this queue and that target pinned.
      pin();
      std::exchange(turn_, replacement)->disowned.store(true, std::memory_order_relaxed);
      has_turn_ = true;
      discard.dismiss();
    }
    frozen.unlock();
    if (exclusive_ || sharers_ != 0) {
      this_runtime().interruptions.fetch_add(1, std::memory_order_release);
    }
  });
  if (former != nullptr) former->unpin();
}

inline queue_state& queue_state::pinned_target() noexcept {
  const spin_guard guard{lock_};
  frozen_target()->pin();
  return *frozen_target();
}

/// The object that carries the queue's specific values, made with `create` if there is none yet.
inline object* queue_state::specifics(id (*create)()) {
  for (id fresh;; fresh = create()) {
    const spin_guard guard{lock_};
    if (!specifics_) specifics_.swap(fresh);
    if (specifics_ || create == nullptr) return specifics_.get();
  }
}

// Work cannot be refused on its way up the chain, so the whole chain is checked on first use.
BLOCKARC_NOINLINE inline void queue_state::claim_chain() {
  if (born_claimed_ && this_process().generation == 1) return stamp_.renew();  // Never forked.
  const std::lock_guard frozen{this_runtime().graph_lock};
  for (queue_state* each = this; each != nullptr; each = each->frozen_target()) {
    if (each->stamp_.inherited()) each->stamp_.claim(describe(*each));
  }
  for (queue_state* each = this; each != nullptr; each = each->frozen_target())
    each->stamp_.renew();
}

inline void queue_state::lock_for_fork() noexcept { lock_.lock(); }

/// For a root queue, which a child goes on using. It keeps the main queue's tasks, but not the
/// syncs and turns of threads and queues that stay with the parent.
inline void queue_state::unlock_after_fork(bool in_child) noexcept {
  if (in_child) {
    stamp_.renew();
    collect();
    items_.extract(items_.front(), [](const task& each) { return each.kind != task_kind::work; });
    waiters_ = 0;
    has_turn_ = false;
    inbox_.leave_token(turn_);
    exclusive_ = exclusive_ && find_frame(this_thread().innermost_frame, *this) != nullptr;
  }
  lock_.unlock();
}

/// For a task that has forked, and returns in the child. Takes the lock, which a thread of the
/// parent may have had, and leaves the queue held with nothing to do.
BLOCKARC_COLD inline void queue_state::abandon_in_child() noexcept {
  lock_.unlock();
  lock_.lock();
  items_ = {};
  waiters_ = 0;
  exclusive_ = true;
}

/// Keeps a queue alive without being a handle: it does not keep the queue suspended.
class queue_pin {
 public:
  queue_pin() noexcept = default;
  explicit queue_pin(queue_state& queue) noexcept : queue_(&queue) { queue.pin(); }
  queue_pin(adopt_t /*tag*/, queue_state& pinned) noexcept : queue_(&pinned) {}
  queue_pin(queue_pin&& other) noexcept : queue_(std::exchange(other.queue_, nullptr)) {}
  queue_pin& operator=(queue_pin other) noexcept {
    std::swap(queue_, other.queue_);
    return *this;
  }
  ~queue_pin() {
    if (queue_ != nullptr) queue_->unpin();
  }

  queue_state& operator*() const noexcept { return *queue_; }
  queue_state* operator->() const noexcept { return queue_; }

 private:
  queue_state* queue_ = nullptr;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
