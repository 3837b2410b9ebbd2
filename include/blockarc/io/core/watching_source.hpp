// A source that the event loop wakes.
#pragma once

#include <blockarc/dispatch/source.hpp>
#include <blockarc/io/core/runtime.hpp>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// The watch is armed again only after the handler, so a suspended or slow source costs nothing.
class watching_source : public source_state, public watch {
 protected:
  watching_source(queue_state& queue, short events)
      : source_state(queue), watch(events), loop(ensure_io_runtime().events), target_(&queue) {}

  void start() override {
    loop.ensure_thread();
    if (const int error = loop.attach(*this)) fail_with(error, "activate a source");
    const int outcome = loop.arm(*this, target_);
    if (outcome == event_loop::ready_now) {
      wake();
    } else if (outcome != 0) {
      loop.detach(*this);
      fail_with(outcome, "activate a source");
    }
  }

  // Only a descriptor that was closed too early can fail here, and collect() reports that.
  void rearm() noexcept override {
    if (loop.arm(*this, target_) != 0) wake();
  }

  void stop() noexcept override { loop.detach(*this); }
  bool claim() noexcept override { return begin_wake(); }
  void fire() noexcept override { finish_wake(); }

  event_loop& loop;

 private:
  const queue_state* const target_;
};

template <class>
inline constexpr bool available_here = false;

namespace exposed {

/// Stands in for a source that this system lacks, so that only its use is an error.
struct linux_only_source : dispatch::source {
  template <class Subject>
  linux_only_source(const dispatch::queue& /*target*/, const Subject& /*subject*/)
      : source(nullptr) {
    static_assert(available_here<Subject>, "io::process_source and io::file_source need Linux");
  }
};

}  // namespace exposed

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
