// What all dispatch objects have: a count, a context, a finalizer and a target.
//
// A C pointer leads to a name: a small record beside the library's state. Programs go on using a
// pointer in pending work after they have released it, so the name of a queue, group, semaphore or
// source is an attachment of that state, and dies with it. The C references together are one hold
// on the state. The finalizer is posted when the name dies.
#pragma once

#include <blockarc/gcd/core/support.hpp>

#include <atomic>
#include <cstdarg>
#include <cstddef>
#include <cstdio>
#include <string>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

namespace exposed {

class dispatch_object_s {
 public:
  using function = void (*)(void*);

  dispatch_object_s(const dispatch_object_s&) = delete;
  dispatch_object_s& operator=(const dispatch_object_s&) = delete;

  /// The caller has some hold on the object, but not necessarily a C reference.
  void add_reference() noexcept {
    if (!permanent_ && references_.fetch_add(1, std::memory_order_relaxed) == 0) hold();
  }

  virtual void retain() noexcept { add_reference(); }

  void release() noexcept {
    if (permanent_) return;
    // Acquire-release, so that all use through the references precedes let_go().
    const std::size_t before = references_.fetch_sub(1, std::memory_order_acq_rel);
    if (before == 0) fatal({"over-release of ", description()});
    if (before == 1) let_go();
  }

  // Acquire and release, so that what a context points to is published with it.
  [[nodiscard]] void* context() const noexcept { return context_.load(std::memory_order_acquire); }
  void set_context(void* context) noexcept {
    if (!permanent_) context_.store(context, std::memory_order_release);
  }

  virtual void set_finalizer(function finalizer) {
    finalizer_.store(finalizer, std::memory_order_relaxed);
  }

  virtual void set_target(queue_state& target) {
    if (permanent_) return;
    queue_pin replaced{target};
    const spin_guard guard{target_lock_};
    std::swap(target_, replaced);
  }

  [[nodiscard]] queue_pin target() {
    queue_state& usual = root_queue();
    const spin_guard guard{target_lock_};
    return queue_pin(target_.operator->() != nullptr ? *target_ : usual);
  }

  virtual void activate() {}
  virtual void suspend() {}
  virtual void resume() {}

  [[nodiscard]] virtual std::string description() const = 0;

 protected:
  explicit dispatch_object_s(bool permanent = false) noexcept : permanent_(permanent) {}

  virtual ~dispatch_object_s() {
    const function finalizer = finalizer_.load(std::memory_order_relaxed);
    void* const last = context();
    if (finalizer != nullptr && last != nullptr) post_or_run(*target(), [=] { finalizer(last); });
  }

  [[nodiscard]] bool referenced() const noexcept {
    return references_.load(std::memory_order_relaxed) != 0;
  }

  /// The first C reference has come, or the last has gone. The second may destroy the name.
  virtual void hold() noexcept {}
  virtual void let_go() noexcept {}

 private:
  const bool permanent_;
  spin_lock target_lock_;
  std::atomic<std::size_t> references_{0};
  std::atomic<void*> context_{nullptr};
  std::atomic<function> finalizer_{nullptr};
  queue_pin target_;  // Null for the default.
};

/// The name of a state that is a counted object.
template <class State>
class state_name : public dispatch_object_s {
 public:
  explicit state_name(State& named) noexcept : state(named) {}

  State& state;

 private:
  // To a leak report, the C references are a handle.
  void hold() noexcept override {
    retain_object(&state);
    BLOCKARC_DIAGNOSE(record_handle(this, &state, origin::handle);)
  }
  void let_go() noexcept override {
    BLOCKARC_DIAGNOSE(forget_handle_at(this);)
    release_object(&state);
  }
};

}  // namespace exposed

/// The name of `state`, with a new C reference.
template <class Name, class State>
Name* referenced_name(State& state) {
  Name& name = attached<Name>(&state, key_number(c_key::name), state);
  name.add_reference();
  return &name;
}

namespace exposed {

/// What queues and sources share: they may be inactive or suspended, but not when they are let go.
class pausable_name : public dispatch_object_s {
 public:
  /// From now on a C++ handle may resume it, or outlive the C references.
  void mark_shared() noexcept { shared_.store(true, std::memory_order_relaxed); }

 protected:
  using dispatch_object_s::dispatch_object_s;

  [[nodiscard]] bool shared() const noexcept { return shared_.load(std::memory_order_relaxed); }

  void count_suspension() noexcept { suspensions_.add(); }

  /// False if dispatch_suspend() has left none.
  bool take_suspension() noexcept { return suspensions_.take(); }

  void check_may_let_go(bool inactive) const noexcept {
    if (shared() || (!inactive && suspensions_.empty())) return;
    fatal({"the last reference to ", description(), " was released while it was ",
           inactive ? "inactive" : "suspended"});
  }

 private:
  tally suspensions_;
  std::atomic<bool> shared_{false};
};

}  // namespace exposed

}  // namespace detail

namespace gcd::names {

using detail::dispatch_object_s;
using dispatch_object_t = dispatch_object_s*;
using dispatch_function_t = void (*)(void*);

/// Both do nothing to the main and global queues, queue attributes and dispatch_data_empty.
inline void dispatch_retain(dispatch_object_t object) {
  detail::required(object, __func__).retain();
}
inline void dispatch_release(dispatch_object_t object) {
  detail::required(object, __func__).release();
}

#ifndef __APPLE__
inline void* os_retain(void* object) {
  dispatch_retain(static_cast<dispatch_object_t>(object));
  return object;
}
inline void os_release(void* object) { dispatch_release(static_cast<dispatch_object_t>(object)); }
#endif

inline void* dispatch_get_context(dispatch_object_t object) {
  return detail::required(object, __func__).context();
}
inline void dispatch_set_context(dispatch_object_t object, void* context) {
  detail::required(object, __func__).set_context(context);
}

/// `finalizer` runs on the object's target once the object has gone, unless its context is NULL.
inline void dispatch_set_finalizer_f(dispatch_object_t object, dispatch_function_t finalizer) {
  detail::required(object, __func__).set_finalizer(finalizer);
}

/// These three affect only sources, and queues that the program made.
inline void dispatch_activate(dispatch_object_t object) {
  detail::or_abort([&] { detail::required(object, "dispatch_activate").activate(); });
}
inline void dispatch_suspend(dispatch_object_t object) {
  detail::or_abort([&] { detail::required(object, "dispatch_suspend").suspend(); });
}
inline void dispatch_resume(dispatch_object_t object) {
  detail::or_abort([&] { detail::required(object, "dispatch_resume").resume(); });
}

/// Prints what the object is, and the message, to stderr.
BLOCKARC_DISPATCH_GNU(format(printf, 2, 0))
inline void dispatch_debugv(dispatch_object_t object, const char* format, std::va_list arguments) {
  std::fprintf(stderr, "%s: ", object != nullptr ? object->description().c_str() : "NULL");
  std::vfprintf(stderr, format, arguments);
  std::fputc('\n', stderr);
}

BLOCKARC_DISPATCH_GNU(format(printf, 2, 3))
inline void dispatch_debug(dispatch_object_t object, const char* format, ...) {
  std::va_list arguments;
  va_start(arguments, format);
  dispatch_debugv(object, format, arguments);
  va_end(arguments);
}

}  // namespace gcd::names
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
