// The entry point of every test executable, and the watchdog that ends a case that hangs.
//
// A case has 60 seconds, or BLOCKARC_TEST_TIMEOUT seconds, or what its doctest::timeout says.
// BLOCKARC_TEST_EXCLUDE is a doctest filter, for the cases that an emulator cannot run.
#define DOCTEST_CONFIG_IMPLEMENT
#include "support/test.hpp"

#include <chrono>
#include <condition_variable>
#include <cstdio>
#include <cstdlib>
#include <mutex>
#include <thread>

#include "support/child.hpp"

namespace {

class watchdog {
 public:
  using clock = std::chrono::steady_clock;

  // Never destroyed: a child process exits from inside its case, and is watched while it does.
  static watchdog& instance() {
    static auto* const dog = new watchdog;
    return *dog;
  }

  void watch(const char* name, double seconds) {
    const std::lock_guard lock{mutex_};
    name_ = name;
    seconds_ = seconds;
    deadline_ = clock::now() + std::chrono::milliseconds{static_cast<long long>(seconds * 1000)};
    changed_.notify_one();
  }

  void stop() {
    {
      const std::lock_guard lock{mutex_};
      stopped_ = true;
      changed_.notify_one();
    }
    thread_.join();
  }

 private:
  watchdog() {
#ifndef _WIN32
    // The thread inherits a full mask, so that it never takes a signal meant for a test.
    sigset_t all;
    sigset_t previous;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &previous);
#endif
    thread_ = std::thread{[this] { run(); }};
#ifndef _WIN32
    pthread_sigmask(SIG_SETMASK, &previous, nullptr);
#endif
  }

  void run() {
    std::unique_lock lock{mutex_};
    while (!stopped_) {
      if (name_ == nullptr) {
        changed_.wait(lock);
      } else if (const auto deadline = deadline_; clock::now() < deadline) {
        changed_.wait_until(lock, deadline);
      } else {
        std::fprintf(stderr, "\nTIMEOUT after %g s in test case: %s\n", seconds_, name_);
        support::detail::note_failure();
        std::_Exit(124);
      }
    }
  }

  std::mutex mutex_;  // Guards the fields between changed_ and thread_.
  std::condition_variable changed_;
  const char* name_ = nullptr;
  double seconds_ = 0;
  clock::time_point deadline_;
  bool stopped_ = false;
  std::thread thread_;
};

double time_limit(const doctest::TestCaseData& test) {
  double seconds = 60;
  if (test.m_timeout > 0) seconds = test.m_timeout;
  if (const char* text = std::getenv("BLOCKARC_TEST_TIMEOUT")) seconds = std::strtod(text, nullptr);
  // A child gives up first, so that its parent is still there to show what it printed.
  return support::detail::is_child() ? seconds * 0.75 : seconds;
}

struct case_listener : doctest::IReporter {
  explicit case_listener(const doctest::ContextOptions&) {}

  void test_case_start(const doctest::TestCaseData& test) override {
    support::detail::begin_case(test);
    watchdog::instance().watch(test.m_name, time_limit(test));
  }
  void test_case_end(const doctest::CurrentTestCaseStats&) override {
    watchdog::instance().watch(nullptr, 0);
  }
  void log_assert(const doctest::AssertData& data) override {
    if (data.m_failed) note(data.m_at);
  }
  void log_message(const doctest::MessageData& data) override { note(data.m_severity); }

  void report_query(const doctest::QueryData&) override {}
  void test_run_start() override {}
  void test_run_end(const doctest::TestRunStats&) override {}
  void test_case_reenter(const doctest::TestCaseData&) override {}
  void test_case_exception(const doctest::TestCaseException&) override {}
  void subcase_start(const doctest::SubcaseSignature&) override {}
  void subcase_end() override {}
  void test_case_skipped(const doctest::TestCaseData&) override {}

  static void note(doctest::assertType::Enum severity) {
    if ((severity & doctest::assertType::is_warn) == 0) support::detail::note_failure();
  }
};

}  // namespace

DOCTEST_REGISTER_LISTENER("watchdog", 0, case_listener);

int main(int argc, char** argv) {
  doctest::Context context{argc, argv};
  support::detail::prepare_process(context, argv[0]);
  if (const char* cases = std::getenv("BLOCKARC_TEST_EXCLUDE")) {
    context.setOption("test-case-exclude", cases);
  }
  const int result = context.run();
  watchdog::instance().stop();
  return result;
}
