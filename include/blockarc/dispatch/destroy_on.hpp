// Running an object's destructor on a chosen queue.
#pragma once

#include <blockarc/arc/associated.hpp>
#include <blockarc/arc/disposer.hpp>
#include <blockarc/dispatch/queue.hpp>

#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Attached to the object, and so freed with it. It is its own task, so that the last release
/// allocates nothing.
class queue_disposer final : public disposer, addressed_task {
 public:
  queue_disposer(queue_state& queue, site at) noexcept : addressed_task(perform), at_(at) {
    destination = queue_pin(queue);
    BLOCKARC_DIAGNOSE(detail::record_queue_handle(&destination, queue);)
  }
  BLOCKARC_DIAGNOSE(~queue_disposer() override { forget_handle_at(&destination); })

  bool take(object* dying) noexcept override {
    if (dying_ != nullptr) return false;  // This is perform() coming back.
    if (handle_access::wrap<dispatch::queue>(*destination).is_current()) return false;
    // A queue that a forked child has inherited would never get to it.
    bool usable = true;
    attempt([this] { destination->check_usable(); }, [&] { usable = false; });
    if (!usable) return false;
    dying_ = dying;
    BLOCKARC_DIAGNOSE(forget_handle_at(&destination);)  // deliver() gives up the pin.
    note_submission(this, at_);
    deliver();
    return true;
  }

 private:
  // Also while a testing::scheduler drops tasks, which destroys what they hold.
  static void perform(task* erased) noexcept {
    note_start(erased);
    const autorelease_pool pool;
    destroy(static_cast<queue_disposer*>(erased)->dying_);
  }

  const site at_;
  object* dying_ = nullptr;
};

}  // namespace detail

namespace dispatch {

/// Whoever drops the last reference to the object, its destructor runs on `target`: at once if
/// `target.is_current()`, and otherwise as a task. Weak references go null at the last release, as
/// always. A later call replaces the queue. Thread-safe. Does nothing if `owner` is null.
///
/// Throws what submitting a task throws. The release itself cannot fail.
inline void destroy_on(const detail::any_owner& owner, const queue& target,
                       detail::site at = detail::site::current()) {
  if (!owner) return;
  detail::queue_state& state = detail::handle_access::state(target);
  detail::prepare_to_accept(state);
  detail::replace_attached(owner.get(), detail::disposer_key,
                           make<detail::queue_disposer>(state, at));
}

}  // namespace dispatch
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
