// Running out of memory, threads and descriptors; fork and exec.
#include <pthread.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include <atomic>
#include <csignal>
#include <optional>

#include "io/fixtures.hpp"
#include "support/allocations.hpp"
#include "support/child.hpp"

namespace {
namespace failure_test {

using namespace fixtures;

// Every allocation then reaches operator new. Children inherit the variable.
struct without_caches {
  without_caches() { ::setenv("BLOCKARC_NO_CACHE", "1", 1); }
  without_caches(const without_caches&) = delete;
  without_caches& operator=(const without_caches&) = delete;
  ~without_caches() { ::unsetenv("BLOCKARC_NO_CACHE"); }
};

void submit_with_each_allocation_failing() {
  bool fired = true;
  for (std::size_t index = 0; fired; ++index) {
    const ends both;
    const recorder calls;
    const auto queue = dispatch::queue::serial();
    const io::data bytes = "abc";
    bool accepted = false;
    try {
      const support::fail_allocation failure{index};
      io::channel::stream(both.out).write(bytes, queue, calls);
      accepted = true;
      fired = failure.fired();
    } catch (const std::bad_alloc&) {
      CHECK(calls.empty());
    }
    if (!accepted) continue;
    CHECK(!calls.finish().error);
    CHECK(get(both.in, 3) == "abc");
    CHECK(index > 3);
  }
}

TEST_CASE("an operation is refused or completed when an allocation fails in submitting it") {
  const without_caches uncached;
  CHECK_IN_FRESH_PROCESS(submit_with_each_allocation_failing());
}

void activate_with_each_allocation_failing() {
  const auto queue = dispatch::queue::serial();
  queue.submit([] {}).get();
  int refusals = 0;
  for (std::size_t index = 0;; ++index) {
    const io::signal_source source{queue, SIGUSR1};
    try {
      const support::fail_allocation failure{index};
      source.activate();
    } catch (const std::bad_alloc&) {
      ++refusals;
      CHECK((std::signal(SIGUSR1, SIG_DFL) == SIG_DFL));
      continue;
    }
    source.suspend();
    std::raise(SIGUSR1);
    source.resume();
    CHECK(first_event(source) == 1);
    break;
  }
  CHECK(refusals > 0);
}

TEST_CASE("a source stays inactive when an allocation fails in activating it") {
  CHECK_IN_FRESH_PROCESS(activate_with_each_allocation_failing());
}

// The one worker runs the channel, so a failure that is planted there hits the channel.
class failing_worker {
 public:
  explicit failing_worker(std::size_t index) {
    on_worker([&] { failure_.emplace(index); });
  }

  bool finish() {
    bool fired = false;
    on_worker([&] {
      fired = failure_->fired();
      failure_.reset();
    });
    return fired;
  }

 private:
  template <class F>
  static void on_worker(F f) {
    const dispatch::semaphore done;
    dispatch::queue::global().async([&f, done] {
      f();
      done.signal();
    });
    done.wait();
  }

  std::optional<support::fail_allocation> failure_;
};

// Allocates nothing when it is called.
struct tally {
  io::channel::handler handler() {
    pieces.reserve(1000);
    return [this](bool done, io::data bytes, std::error_code code) {
      pieces.push_back(std::move(bytes));
      error = code;
      completions += done ? 1 : 0;
    };
  }

  std::vector<io::data> pieces;
  std::error_code error;
  int completions = 0;
};

void close_quietly(const io::channel& channel) {
  const dispatch::semaphore cleaned;
  channel.on_cleanup([cleaned] { cleaned.signal(); });
  channel.close();
  cleaned.wait();
}

void transfer_with_each_allocation_failing() {
  dispatch::configure({.width = 1, .max_threads = 1});
  const std::string text = pattern(700'000);
  int failed_reads = 0;
  bool fired = true;
  for (std::size_t index = 0; fired; ++index) {
    const temporary_file file;
    tally written;
    tally read;
    failing_worker worker{index};
    const auto channel = io::channel::stream(file.descriptor);
    channel.set_high_water(300'000);
    channel.write(io::data(text.substr(0, 9)) + text.substr(9), dispatch::queue::global(),
                  written.handler());
    const dispatch::semaphore submitted;  // Or this thread would make the first reads itself.
    channel.barrier([&] {
      submitted.wait();
      ::lseek(file.descriptor, 0, SEEK_SET);
    });
    channel.set_high_water(SIZE_MAX);
    channel.set_low_water(SIZE_MAX);
    channel.read(SIZE_MAX, dispatch::queue::global(), read.handler());
    submitted.signal();
    close_quietly(channel);
    fired = worker.finish();

    CHECK(written.completions == 1);
    CHECK(!written.error);
    CHECK(read.completions == 1);
    if (read.error) {
      CHECK(read.error == std::errc::not_enough_memory);
      ++failed_reads;
    }
    std::string delivered;
    for (const io::data& piece : read.pieces) delivered += piece.to_string();
    CHECK((read.error || delivered.size() == text.size()));
    CHECK((delivered + get(file.descriptor, text.size()) == text));
  }
  CHECK(failed_reads > 3);
}

TEST_CASE("an accepted operation completes once and loses nothing when an allocation fails") {
  const without_caches uncached;
  CHECK_IN_FRESH_PROCESS(transfer_with_each_allocation_failing());
}

/// `deny(true)` takes away something that the event thread needs, and `deny(false)` returns it.
template <class Deny>
void check_start_is_retried(Deny deny) {
  const ends both;
  put(both.out, "abc");
  const auto queue = dispatch::queue::serial();
  const io::read_source source{queue, both.in};
  const auto channel = io::channel::stream(both.in);
  const recorder calls;
  deny(true);
  const std::error_code activating = system_error_of([&] { source.activate(); });
  const std::error_code reading = system_error_of([&] { channel.read(3, queue, calls); });
  deny(false);
  CHECK(activating);
  CHECK(reading);
  CHECK(first_event(source) == 3);
  CHECK(read_all(channel, 3).text == "abc");
  CHECK(calls.empty());
}

#ifdef __GLIBC__
void deny_threads(bool denied) {
  pthread_attr_t attributes;
  ::pthread_attr_init(&attributes);
  ::pthread_attr_setstacksize(&attributes, denied ? SIZE_MAX / 16 * 15 : std::size_t{8} << 20);
  CHECK(::pthread_setattr_default_np(&attributes) == 0);
  ::pthread_attr_destroy(&attributes);
}

TEST_CASE("work is refused while the event thread cannot be started") {
  CHECK_IN_FRESH_PROCESS(check_start_is_retried(deny_threads));
}
#endif

#if !BLOCKARC_DETAIL_SANITIZED  // The sanitizers need descriptors of their own.
void deny_descriptors(bool denied) {
  rlimit limit{};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = denied ? 3 : 256;
  CHECK(::setrlimit(RLIMIT_NOFILE, &limit) == 0);
}

TEST_CASE("work is refused while the event thread can have no descriptor") {
  CHECK_IN_FRESH_PROCESS(check_start_is_retried(deny_descriptors));
}
#endif

std::vector<int> inheritable_descriptors() {
  std::vector<int> found;
  for (int each = 0; each < 256; ++each) {
    if (::fcntl(each, F_GETFD) == 0) found.push_back(each);
  }
  return found;
}

void open_every_kind_of_descriptor() {
  const temporary_file file;
  const std::vector<int> before = inheritable_descriptors();
  const auto queue = dispatch::queue::serial();
  std::vector<dispatch::source> sources{io::signal_source{queue, SIGUSR1}};
#ifdef __linux__
  sources.push_back(io::process_source{queue, ::getpid()});
  sources.push_back(io::file_source{queue, file.path});
#endif
  for (const auto& source : sources) source.activate();
  const auto channel = io::channel::open(file.path);
  CHECK(inheritable_descriptors() == before);
}

TEST_CASE("no descriptor of the library survives exec") {
  CHECK_IN_FRESH_PROCESS(open_every_kind_of_descriptor());
}

void open_with_standard_streams_closed() {
  const temporary_file file;
  int saved[3];
  for (int each = 0; each < 3; ++each) saved[each] = ::fcntl(each, F_DUPFD_CLOEXEC, 3);
  for (int each = 0; each < 3; ++each) ::close(each);
  const auto queue = dispatch::queue::main();  // No worker starts, whose start might read a file.
  std::vector<dispatch::source> sources{io::signal_source{queue, SIGUSR1}};
#ifdef __linux__
  sources.push_back(io::process_source{queue, ::getpid()});
  sources.push_back(io::file_source{queue, file.path});
#endif
  for (const auto& source : sources) source.activate();
  int taken = 0;
  for (int each = 0; each < 3; ++each) taken += ::fcntl(each, F_GETFD) != -1 ? 1 : 0;
  const int opened = io::channel::open(file.path).descriptor();
  for (int each = 0; each < 3; ++each) ::dup2(saved[each], each);
  CHECK(taken == 0);
  CHECK(opened > 2);
}

TEST_CASE("the library does not take the numbers of standard streams that are closed") {
  CHECK_IN_FRESH_PROCESS(open_with_standard_streams_closed());
}

template <class F>
bool is_refused(F f) {
  try {
    f();
  } catch (const arc::usage_error&) {
    return true;
  }
  return false;
}

void fork_while_in_use() {
  const ends parents;
  const ends childs;
  const auto queue = dispatch::queue::global();
  const io::signal_source signals{queue, SIGUSR1};
  const auto channel = io::channel::stream(parents.in);
  const recorder calls;
  signals.activate();
  channel.read(2, queue, calls);
  put(parents.out, "a");
  CHECK(calls.take().bytes == "a");

  const pid_t child = ::fork();
  if (child == 0) {
    ::alarm(20);
    bool good = is_refused([&] { channel.read(1, queue, [](bool, auto, auto) {}); }) &&
                is_refused([&] { signals.suspend(); }) && std::signal(SIGUSR1, SIG_DFL) == SIG_DFL;
    channel.stop();
    signals.cancel();
#if !BLOCKARC_DETAIL_SANITIZED  // The sanitizers cannot start threads after a fork.
    const recorder own;
    io::channel::stream(childs.in).read(2, queue, own);
    put(childs.out, "c");
    good = good && own.take().bytes == "c";
    put(childs.out, "d");
    good = good && own.finish().text == "d";
#endif
    ::_exit(good ? 0 : 1);
  }
  int status = -1;
  CHECK(::waitpid(child, &status, 0) == child);
  CHECK(status == 0);
  put(parents.out, "b");
  CHECK(calls.finish().text == "b");
  std::raise(SIGUSR1);
  CHECK(first_event(signals) == 1);
}

TEST_CASE("a forked child is refused the parent's sources and channels, and can make its own") {
  CHECK_IN_FRESH_PROCESS(fork_while_in_use());
}

}  // namespace failure_test
}  // namespace
