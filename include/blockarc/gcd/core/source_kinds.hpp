// The types of source with their flags, and which of the library's sources stands behind each.
#pragma once

#include <blockarc/dispatch/merge_source.hpp>
#include <blockarc/dispatch/timer_source.hpp>
#include <blockarc/gcd/core/source_name.hpp>

#include <climits>
#include <cstdint>
#include <string>
#include <utility>

#if BLOCKARC_DETAIL_POSIX
#include <blockarc/io.hpp>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

#if BLOCKARC_DETAIL_POSIX
#ifdef __linux__

inline strong<source_state> process_state_for(source_plan& plan, queue_state& gate, int process) {
  if (process <= 0 || (plan.mask & DISPATCH_PROC_EXIT) == 0) return nullptr;
  plan.translate = [](std::uint64_t /*event*/) { return std::uintptr_t{DISPATCH_PROC_EXIT}; };
  return make<process_exit_state>(gate, process);
}

inline strong<source_state> file_state_for(source_plan& plan, queue_state& gate, int descriptor) {
  struct stat status{};
  if (plan.mask == 0 || ::fstat(descriptor, &status) != 0) return nullptr;
  plan.translate = [descriptor, mask = plan.mask,
                    links = status.st_nlink](std::uint64_t changes) mutable {
    using event = io::file_event;
    const auto when = [changes](std::uint64_t change, std::uintptr_t flag) {
      return (changes & change) != 0 ? flag : 0;
    };
    struct stat now{};
    const bool relinked =
        ::fstat(descriptor, &now) == 0 && std::exchange(links, now.st_nlink) != now.st_nlink;
    return mask & (when(event::deleted, DISPATCH_VNODE_DELETE) |
                   when(event::written, DISPATCH_VNODE_WRITE) |
                   when(event::extended, DISPATCH_VNODE_EXTEND) |
                   when(event::attributes, DISPATCH_VNODE_ATTRIB) |
                   when(event::renamed, DISPATCH_VNODE_RENAME) |
                   when(relinked ? event::all : 0, DISPATCH_VNODE_LINK));
  };
  return make<file_state>(gate, "/proc/self/fd/" + std::to_string(descriptor), io::file_event::all);
}

#endif

// Checked here, so that a bad handle gives NULL without exceptions too.
inline strong<source_state> system_state_for(source_plan& plan, queue_state& gate) {
  if (plan.handle > INT_MAX) return nullptr;
  const int number = static_cast<int>(plan.handle);
#ifdef __linux__
  if (plan.kind == source_kind::process) return process_state_for(plan, gate, number);
  if (plan.kind == source_kind::file) return file_state_for(plan, gate, number);
#endif
  if (plan.mask != 0) return nullptr;
  if (plan.kind == source_kind::signal) {
    struct sigaction current{};
    const bool catchable =
        number != SIGKILL && number != SIGSTOP && ::sigaction(number, nullptr, &current) == 0;
    // libdispatch registers in the background, so programs may resume first and then ignore it.
    plan.finish_registration = [](source_state& state) {
      static_cast<signal_state&>(state).catch_if_ignored();
    };
    return catchable ? make<signal_state>(gate, number) : nullptr;
  }
  if (::fcntl(number, F_GETFD) == -1) return nullptr;
  if (plan.kind == source_kind::read) return make<readable_state>(gate, number);
  return make<writable_state>(gate, number);
}

#endif

/// Null if the handle or the mask does not suit the kind.
inline strong<source_state> state_for(source_plan& plan) {
  queue_state& gate = handle_access::state(*plan.gate);
  if (plan.kind <= source_kind::replace) {
    return plan.handle == 0 && plan.mask == 0 ? make<merge_state>(gate) : nullptr;
  }
  if (plan.kind == source_kind::timer) {
    return plan.handle == 0 && plan.mask <= DISPATCH_TIMER_STRICT ? make<timer_state>(gate)
                                                                  : nullptr;
  }
#if BLOCKARC_DETAIL_POSIX
  return system_state_for(plan, gate);
#else
  return nullptr;
#endif
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
