// What the C names share: how they fail, how they post work, and where they keep their state.
#pragma once

#include <blockarc/dispatch/queue.hpp>
#include <blockarc/gcd/base.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <string_view>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Calls `body`. C callers expect no exception, so what the library refuses ends the process.
/// But a testing::scheduler needs its deadlock_error, to fail a seed and to unwind a task.
template <class Body>
decltype(auto) or_abort(Body&& body) {
#if BLOCKARC_DETAIL_EXCEPTIONS
  try {
    return body();
  } catch (const dispatch::deadlock_error& error) {
    if (is_simulated()) throw;
    fatal({error.what()});
  } catch (const usage_error& error) {
    fatal({error.what()});
  }
#else
  return body();
#endif
}

[[noreturn]] BLOCKARC_COLD inline void passed_null(std::string_view caller) noexcept {
  fatal({caller, " was given NULL for an argument that cannot be NULL"});
}

template <class T>
T& required(T* pointer, std::string_view caller) noexcept {
  if (pointer == nullptr) passed_null(caller);
  return *pointer;
}

template <class F>
void require_callable(const F& f, std::string_view caller) noexcept {
  if (detail::is_null(f)) passed_null(caller);
}

inline queue_state& root_queue(dispatch::priority level = dispatch::priority::normal) {
  return *ensure_runtime().global_frames[static_cast<unsigned>(level)].queue;
}

template <class F>
void post_to(queue_state& queue, F&& f, bool barrier = false, site at = {}) {
  or_abort([&] { prepare_to_accept(queue); });
  task* item = detail::make_task<task>(std::forward<F>(f), at, &queue);
  item->barrier = barrier;
  queue.push(item);
}

/// For destructors. Without the memory or the thread to post `f`, it runs here.
template <class F>
void post_or_run(queue_state& queue, const F& f) noexcept {
  attempt([&] { detail::post_to(queue, f); }, f);
}

/// Called on a private queue: calls `f` with that queue's target as the current one.
template <class F>
void call_as_target(const F& f) {
  const frame_scope visible{*this_thread().innermost_frame->target};
  f();
}

/// Keeps a block that owns nothing of the program's out of leak reports.
template <class Signature>
Block<Signature> unlisted(Block<Signature> block) noexcept {
  BLOCKARC_DIAGNOSE(omit_from_reports(detail::peek(block));)
  return block;
}

/// A count that never goes below zero. It orders nothing.
class tally {
 public:
  [[nodiscard]] bool empty() const noexcept { return count_.load(std::memory_order_relaxed) == 0; }
  void add() noexcept { count_.fetch_add(1, std::memory_order_relaxed); }

  /// False if there is none to take.
  bool take() noexcept {
    std::size_t seen = count_.load(std::memory_order_relaxed);
    while (seen != 0 && !count_.compare_exchange_weak(seen, seen - 1, std::memory_order_relaxed)) {
    }
    return seen != 0;
  }

 private:
  std::atomic<std::size_t> count_{0};
};

/// The keys of this layer's attachments. Each of the last two starts a run of keys.
enum class c_key : std::uintptr_t {
  name,
  block_copies,
  block_work,
  empty_data,
  queue_attributes = 0x10,
  descriptor_tables = 0x1000,
};

// From an address, so that every module of the process has the same, and no association does.
inline std::uintptr_t key_number(c_key key, std::uintptr_t index = 0) noexcept {
  return address_of(&this_process()) + static_cast<std::uintptr_t>(key) + index;
}

/// Valid while `owner` lives, since these attachments are never replaced.
template <class T>
T* attached_if_any(const object* owner, std::uintptr_t key) noexcept {
  const id found = find_attached(owner, key);
  return found ? &static_cast<box<T>&>(*found).value : nullptr;
}

/// The `T` that dies with `owner`, made from `args` if there is none yet.
template <class T, class... Args>
T& attached(const object* owner, std::uintptr_t key, Args&&... args) {
  if (T* found = attached_if_any<T>(owner, key)) return *found;
  id fresh = make<box<T>>(std::in_place, std::forward<Args>(args)...);
  object* kept = change_attached(owner, key, [&](object*& slot) {
    if (slot == nullptr) slot = detail::detach(std::move(fresh));
    return slot;
  });
  return static_cast<box<T>*>(kept)->value;
}

/// Unlike specific_values::of(), this does not count as using the queue before a fork.
inline const object* attachments_of(queue_state& queue) {
  return queue.specifics([]() -> id { return make<specific_values>(); });
}

/// The one `T` of the process for this key. It is never destroyed.
template <class T, class... Args>
T& immortal(std::uintptr_t key, Args&&... args) {
  return attached<T>(attachments_of(root_queue(dispatch::priority::background)), key,
                     std::forward<Args>(args)...);
}

/// Remembers what `find` gives, which is always the same. A function's static would do, but for
/// its guard, which a fork can leave locked.
template <class T, class Find>
T* remembered(std::atomic<T*>& memory, Find find) {
  T* known = memory.load(std::memory_order_acquire);  // Pairs with the store below.
  if (known == nullptr) memory.store(known = find(), std::memory_order_release);
  return known;
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
