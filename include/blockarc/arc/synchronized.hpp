// The recursive lock that every object has.
#pragma once

#include <blockarc/arc/associated.hpp>

#include <mutex>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {

/// `@synchronized`: locks the object, recursively, and keeps it alive for the scope. Null locks
/// nothing. The scope must end on the thread where it began.
class [[nodiscard]] synchronized {
 public:
  [[nodiscard]] explicit synchronized(detail::any_owner owner) : owner_(std::move(owner)) {
    if (!owner_) return;
    std::recursive_mutex& mutex = mutex_of(owner_.get());
    // The tasks of a testing::scheduler share a thread, so the mutex alone would let them all in.
    if (thread_->on_monitor != nullptr && !thread_->on_monitor(&mutex, true)) return;
    mutex_ = &mutex;
    mutex_->lock();
  }
  synchronized(const synchronized&) = delete;
  synchronized& operator=(const synchronized&) = delete;

  ~synchronized() {
    if (mutex_ == nullptr) return;
    if (thread_ != &detail::this_thread()) {
      detail::fatal({"a synchronized scope ended on another thread than the one where it began"});
    }
    mutex_->unlock();
    if (thread_->on_monitor != nullptr) thread_->on_monitor(mutex_, false);
  }

 private:
  // The object owns its mutex from first use until death.
  static std::recursive_mutex& mutex_of(const object* owner) {
    object* monitor = detail::find_attached(owner, detail::monitor_key).get();
    if (monitor == nullptr) {
      id fresh = make<std::recursive_mutex>();
      monitor = detail::change_attached(owner, detail::monitor_key, [&](object*& slot) {
        if (slot == nullptr) slot = detail::detach(std::move(fresh));
        return slot;
      });
    }
    return *detail::from_object<std::recursive_mutex>(monitor);
  }

  detail::any_owner owner_;
  std::recursive_mutex* mutex_ = nullptr;
  const detail::thread_state* thread_ = &detail::this_thread();
};

}  // namespace BLOCKARC_ABI
}  // namespace blockarc
