// Hearing of a crash before it ends the process, without taking it from whoever else would.
#pragma once

#include <blockarc/detail/config.hpp>

#include <atomic>
#include <csignal>
#include <cstddef>
#include <cstdio>
#include <cstdlib>
#include <iterator>
#include <memory>
#include <string_view>

#if BLOCKARC_DETAIL_POSIX
#include <pthread.h>
#include <unistd.h>
#endif

#if BLOCKARC_DETAIL_SANITIZED && __has_include(<sanitizer/common_interface_defs.h>)
#include <sanitizer/common_interface_defs.h>
#define BLOCKARC_DETAIL_DEATH_CALLBACK
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Safe in a signal handler.
inline void write_to_stderr(std::string_view text) noexcept {
#if BLOCKARC_DETAIL_POSIX
  [[maybe_unused]] const auto ignored = ::write(STDERR_FILENO, text.data(), text.size());
#else
  std::fwrite(text.data(), 1, text.size(), stderr);
#endif
}

/// While it lives, the first fatal signal or sanitizer's error calls `report`, perhaps in a signal
/// handler, and then has the effect that it would have had. One made while another lives is idle.
class crash_notice {
 public:
  using callback = void (*)(const void* context, const char* cause) noexcept;

  crash_notice(callback report, const void* context) : report_(report), context_(context) {
    crash_notice* none = nullptr;
    // Acquire-release, with the exchange in the destructor: one saves what the last restored.
    if (active().compare_exchange_strong(none, this, std::memory_order_acq_rel)) install();
  }

  crash_notice(const crash_notice&) = delete;
  crash_notice& operator=(const crash_notice&) = delete;

  ~crash_notice() {
    if (active().load(std::memory_order_relaxed) != this) return;
    restore_handlers();
#if BLOCKARC_DETAIL_POSIX
    stack_t off{};
    off.ss_flags = SS_DISABLE;
    if (spare_stack_) ::sigaltstack(&off, nullptr);
#endif
    active().exchange(nullptr, std::memory_order_acq_rel);
  }

  /// From any thread: aborts the one that made this, so that a core file shows its stack. The
  /// process may take a moment to end.
  void abort_owner() const noexcept {
#if BLOCKARC_DETAIL_POSIX
    ::pthread_kill(owner_, SIGABRT);
#else
    std::abort();
#endif
  }

 private:
  struct fatal_signal {
    int number;
    const char* name;
  };

  static constexpr fatal_signal fatal_signals[] = {
      {SIGABRT, "SIGABRT"}, {SIGSEGV, "SIGSEGV"}, {SIGFPE, "SIGFPE"}, {SIGILL, "SIGILL"},
#if BLOCKARC_DETAIL_POSIX
      {SIGBUS, "SIGBUS"},   {SIGTRAP, "SIGTRAP"},
#endif
  };
  static constexpr std::size_t signal_count = std::size(fatal_signals);

  static std::atomic<crash_notice*>& active() noexcept {
    static constinit std::atomic<crash_notice*> notice{nullptr};
    return notice;
  }

  static void announce(const char* cause) noexcept {
    crash_notice* me = active().load(std::memory_order_acquire);
    if (me == nullptr) return;
    if (!me->announced_.exchange(true, std::memory_order_relaxed)) me->report_(me->context_, cause);
    me->restore_handlers();
  }

  static void announce(int number) noexcept {
    for (const fatal_signal& each : fatal_signals) {
      if (each.number == number) announce(each.name);
    }
  }

  void install() {
#ifdef BLOCKARC_DETAIL_DEATH_CALLBACK
    __sanitizer_set_death_callback([] { announce("a sanitizer's error"); });
#endif
    install_handlers();
  }

#if BLOCKARC_DETAIL_POSIX
  static void on_signal(int number, siginfo_t* info, void* /*context*/) noexcept {
    announce(number);
    // A fault happens again on returning, and so reaches the earlier handler with its details.
    const bool recurs =
        number != SIGABRT && number != SIGTRAP && info->si_code > 0 && info->si_code != SI_USER;
    if (!recurs) std::raise(number);
  }

  void install_handlers() {
    // A handler needs a stack of its own to hear of an overflow.
    stack_t current{};
    if (::sigaltstack(nullptr, &current) == 0 && (current.ss_flags & SS_DISABLE) != 0) {
      current = {};
      current.ss_size = std::size_t{128} << 10;
      spare_stack_.reset(static_cast<char*>(std::malloc(current.ss_size)));
      current.ss_sp = spare_stack_.get();
      if (spare_stack_) ::sigaltstack(&current, nullptr);
    }
    struct sigaction ours{};
    ours.sa_sigaction = on_signal;
    ours.sa_flags = SA_SIGINFO | SA_ONSTACK;
    for (std::size_t each = 0; each < signal_count; ++each) {
      ::sigaction(fatal_signals[each].number, &ours, &earlier_[each]);
    }
  }

  // One that the program has set meanwhile stays.
  void restore_handlers() const noexcept {
    for (std::size_t each = 0; each < signal_count; ++each) {
      struct sigaction current{};
      ::sigaction(fatal_signals[each].number, nullptr, &current);
      if (current.sa_sigaction != on_signal) continue;
      ::sigaction(fatal_signals[each].number, &earlier_[each], nullptr);
    }
  }

  struct free_memory {
    void operator()(char* memory) const noexcept { std::free(memory); }
  };

  struct sigaction earlier_[signal_count] = {};
  std::unique_ptr<char, free_memory> spare_stack_;
  const pthread_t owner_ = ::pthread_self();
#else
  static void on_signal(int number) noexcept {
    announce(number);
    std::raise(number);
  }

  void install_handlers() noexcept {
    for (std::size_t each = 0; each < signal_count; ++each) {
      earlier_[each] = std::signal(fatal_signals[each].number, on_signal);
    }
  }

  void restore_handlers() const noexcept {
    for (std::size_t each = 0; each < signal_count; ++each) {
      const auto current = std::signal(fatal_signals[each].number, earlier_[each]);
      if (current != on_signal && current != SIG_DFL)
        std::signal(fatal_signals[each].number, current);
    }
  }

  void (*earlier_[signal_count])(int) = {};
#endif

  const callback report_;
  const void* const context_;
  std::atomic<bool> announced_{false};
};

/// Calls `start` with every signal blocked, so that a thread which it starts takes none.
template <class Start>
void with_signals_blocked(Start start) noexcept {
#if BLOCKARC_DETAIL_POSIX
  sigset_t all;
  sigset_t earlier;
  sigfillset(&all);
  ::pthread_sigmask(SIG_SETMASK, &all, &earlier);
  start();
  ::pthread_sigmask(SIG_SETMASK, &earlier, nullptr);
#else
  start();
#endif
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
