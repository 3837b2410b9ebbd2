// What a task has to itself on a real thread, and so must take along when it shares one.
#pragma once

#include <blockarc/arc/autorelease_pool.hpp>
#include <blockarc/detail/state.hpp>

#include <cstring>
#include <utility>

#if BLOCKARC_DETAIL_EXCEPTIONS && defined(__GNUC__) && !defined(_MSC_VER)
#define BLOCKARC_DETAIL_ITANIUM_EXCEPTIONS
#define BLOCKARC_DETAIL_QUOTED(text) #text
#define BLOCKARC_DETAIL_SYMBOL(prefix, name) BLOCKARC_DETAIL_QUOTED(prefix) name
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// The exceptions that a thread is handling, and how many are in flight.
struct exception_state {
  void* caught = nullptr;
  unsigned uncaught = 0;
#if defined(__arm__) && !defined(__USING_SJLJ_EXCEPTIONS__) && !defined(__APPLE__)
  void* propagating = nullptr;
#endif
};

#ifdef BLOCKARC_DETAIL_ITANIUM_EXCEPTIONS
// The Itanium ABI specifies it, but not every <cxxabi.h> declares it.
extern "C" BLOCKARC_VISIBLE void* blockarc_exception_globals() noexcept
    __asm__(BLOCKARC_DETAIL_SYMBOL(__USER_LABEL_PREFIX__, "__cxa_get_globals"));
#endif

class task_state {
 public:
  void swap_with_thread() noexcept {
    swap<&thread_state::making, &thread_state::making_header, &thread_state::destruction_depth,
         &thread_state::destruction_start, &thread_state::destruction_stack, &thread_state::stack,
         &thread_state::first_queued, &thread_state::queued, &thread_state::buried,
         &thread_state::autoreleased, &thread_state::innermost_pool, &thread_state::innermost_frame,
         &thread_state::running_once, &thread_state::innermost_trampoline,
         &thread_state::serial_number, &thread_state::helping_since>();
    BLOCKARC_DIAGNOSE(swap<&thread_state::constructing>();)
#ifdef BLOCKARC_DETAIL_ITANIUM_EXCEPTIONS
    const exception_state incoming = exceptions_;
    std::memcpy(&exceptions_, blockarc_exception_globals(), sizeof exceptions_);
    std::memcpy(blockarc_exception_globals(), &incoming, sizeof incoming);
#endif
  }

 private:
  template <auto... Fields>
  void swap() noexcept {
    thread_state& thread = this_thread();
    (std::swap(thread.*Fields, fields_.*Fields), ...);
  }

  thread_state fields_;
  [[maybe_unused]] exception_state exceptions_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
