// Descriptors, files and recorders for the I/O tests.
#pragma once

#include <blockarc/io.hpp>

#include <fcntl.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <termios.h>
#include <unistd.h>

#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <cstdlib>
#include <deque>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <system_error>
#include <utility>
#include <vector>

#include "support/test.hpp"

namespace io = blockarc::io;
namespace dispatch = blockarc::dispatch;

namespace fixtures {

/// Values that handlers put in and the test takes out, waiting for each. Copies share them.
template <class T>
class mailbox {
 public:
  void put(T value) const {
    const std::shared_ptr<state> shared = state_;  // The taker may drop this mailbox.
    const std::lock_guard guard{shared->lock};
    shared->values.push_back(std::move(value));
    shared->arrived.notify_all();
  }
  void operator()(T value) const { put(std::move(value)); }

  T take() const {
    std::unique_lock lock{state_->lock};
    state_->arrived.wait(lock, [&] { return !state_->values.empty(); });
    T value = std::move(state_->values.front());
    state_->values.pop_front();
    return value;
  }

  [[nodiscard]] bool empty() const {
    const std::lock_guard guard{state_->lock};
    return state_->values.empty();
  }

 private:
  struct state {
    std::mutex lock;
    std::condition_variable arrived;
    std::deque<T> values;
  };
  std::shared_ptr<state> state_ = std::make_shared<state>();
};

using events = mailbox<std::uint64_t>;

struct call {
  bool done;
  io::data bytes;
  std::error_code error;
};

/// All the calls of one operation.
struct result {
  std::string text;
  std::vector<std::size_t> sizes;
  std::error_code error;
};

/// A channel's handler.
struct recorder : mailbox<call> {
  void operator()(bool done, io::data bytes, std::error_code error) const {
    put({done, std::move(bytes), error});
  }

  [[nodiscard]] result finish() const {
    for (result all;;) {
      const call next = take();
      all.text += next.bytes.to_string();
      all.sizes.push_back(next.bytes.size());
      all.error = next.error;
      if (next.done) return all;
      CHECK(!next.error);
    }
  }

  [[nodiscard]] call last() const {
    call next = take();
    while (!next.done) next = take();
    return next;
  }
};

inline result read_all(const io::channel& channel, std::size_t length = SIZE_MAX) {
  const recorder calls;
  channel.read(length, dispatch::queue::global(), calls);
  return calls.finish();
}

inline call write_all(const io::channel& channel, io::data bytes) {
  const recorder calls;
  channel.write(std::move(bytes), dispatch::queue::global(), calls);
  return calls.last();
}

inline std::error_code close_and_wait(const io::channel& channel) {
  const mailbox<std::error_code> cleaned;
  channel.on_cleanup(cleaned);
  channel.close();
  return cleaned.take();
}

inline void cancel_and_wait(const dispatch::source& source) {
  const dispatch::semaphore cancelled;
  source.on_cancel([cancelled] { cancelled.signal(); });
  source.cancel();
  cancelled.wait();
}

/// Activates the source, and gives the first thing that it reports.
inline std::uint64_t first_event(const dispatch::source& source) {
  const events seen;
  source.on_event([seen, source](std::uint64_t value) {
    source.cancel();
    seen.put(value);
  });
  source.activate();
  const std::uint64_t value = seen.take();
  cancel_and_wait(source);
  return value;
}

/// Activates the source, and gives all that it reports.
inline events events_of(const dispatch::source& source) {
  events seen;
  source.on_event(seen);
  source.activate();
  return seen;
}

/// Leaves a read of one byte waiting on the descriptor.
inline io::channel waiting_reader(int descriptor, const recorder& calls) {
  auto channel = io::channel::stream(descriptor);
  channel.set_interval(std::chrono::milliseconds(1), true);
  channel.read(1, dispatch::queue::global(), calls);
  CHECK(!calls.take().done);
  return channel;
}

inline void put(int descriptor, std::string_view text) {
  CHECK(::write(descriptor, text.data(), text.size()) == static_cast<ssize_t>(text.size()));
}

inline std::string get(int descriptor, std::size_t length) {
  std::string text(length, '\0');
  std::size_t filled = 0;
  while (filled < length) {
    const ssize_t count = ::read(descriptor, text.data() + filled, length - filled);
    if (count <= 0) break;
    filled += static_cast<std::size_t>(count);
  }
  return text.substr(0, filled);
}

/// Does not repeat at any power of two, so a misplaced buffer shows.
inline std::string pattern(std::size_t length) {
  std::string text;
  for (int each = 0; each < 251; ++each) text += static_cast<char>(each);
  while (text.size() < length) text += text;
  text.resize(length);
  return text;
}

inline bool is_nonblocking(int descriptor) {
  return (::fcntl(descriptor, F_GETFL) & O_NONBLOCK) != 0;
}

/// A TCP socket with a loopback port of its own. It refuses connections until it listens.
struct local_port {
  local_port() {
    address.sin_family = AF_INET;
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    socklen_t size = sizeof address;
    REQUIRE(::bind(descriptor, name(), size) == 0);
    REQUIRE(::getsockname(descriptor, name(), &size) == 0);
  }
  local_port(const local_port&) = delete;
  local_port& operator=(const local_port&) = delete;
  ~local_port() { ::close(descriptor); }

  int dial(int flags = 0) {
    const int caller = ::socket(AF_INET, SOCK_STREAM, 0);
    ::fcntl(caller, F_SETFL, flags);
    CHECK((::connect(caller, name(), sizeof address) == 0 || errno == EINPROGRESS));
    return caller;
  }

  sockaddr* name() { return reinterpret_cast<sockaddr*>(&address); }

  int descriptor = ::socket(AF_INET, SOCK_STREAM, 0);
  sockaddr_in address{};
};

/// A terminal's `out` is its master.
enum class medium { pipe, sockets, tcp, fifo, terminal };

inline std::string temporary_name() {
  const char* directory = std::getenv("TMPDIR");
  return std::string(directory != nullptr ? directory : "/tmp") + "/blockarc-io-XXXXXX";
}

inline void make_raw(int terminal, cc_t fewest = 1) {
  termios settings{};
  REQUIRE(::tcgetattr(terminal, &settings) == 0);
  ::cfmakeraw(&settings);
  settings.c_cc[VMIN] = fewest;
  settings.c_cc[VTIME] = 0;
  REQUIRE(::tcsetattr(terminal, TCSANOW, &settings) == 0);
}

inline void open_ends(medium kind, int (&both)[2]) {
  if (kind == medium::pipe) {
    REQUIRE(::pipe(both) == 0);
  } else if (kind == medium::sockets) {
    REQUIRE(::socketpair(AF_UNIX, SOCK_STREAM, 0, both) == 0);
  } else if (kind == medium::tcp) {
    local_port port;
    REQUIRE(::listen(port.descriptor, 1) == 0);
    both[0] = port.dial();
    both[1] = ::accept(port.descriptor, nullptr, nullptr);
  } else if (kind == medium::fifo) {
    std::string path = temporary_name();
    ::close(::mkstemp(path.data()));
    REQUIRE((::unlink(path.c_str()) == 0 && ::mkfifo(path.c_str(), 0600) == 0));
    both[0] = ::open(path.c_str(), O_RDONLY | O_NONBLOCK);
    both[1] = ::open(path.c_str(), O_WRONLY);
    ::fcntl(both[0], F_SETFL, 0);
    ::unlink(path.c_str());
  } else {
    both[1] = ::posix_openpt(O_RDWR | O_NOCTTY);
    REQUIRE((both[1] >= 0 && ::grantpt(both[1]) == 0 && ::unlockpt(both[1]) == 0));
    both[0] = ::open(::ptsname(both[1]), O_RDWR | O_NOCTTY);
    make_raw(both[0]);
  }
}

/// What is written to `out` comes out of `in`.
struct ends {
  explicit ends(medium kind = medium::pipe) {
    int both[2];
    open_ends(kind, both);
    in = both[0];
    out = both[1];
  }
  ends(const ends&) = delete;
  ends& operator=(const ends&) = delete;
  ~ends() {
    close_in();
    close_out();
  }

  void close_in() { close(in); }
  void close_out() { close(out); }

  int in;
  int out;

 private:
  static void close(int& descriptor) {
    if (descriptor >= 0) ::close(std::exchange(descriptor, -1));
  }
};

/// A name of its own in the temporary directory, with a file that is open at its start.
struct temporary_file {
  explicit temporary_file(std::string_view content = {}) {
    descriptor = ::mkstemp(path.data());
    REQUIRE(descriptor >= 0);
    if (!content.empty()) put(descriptor, content);
    ::lseek(descriptor, 0, SEEK_SET);
  }
  temporary_file(const temporary_file&) = delete;
  temporary_file& operator=(const temporary_file&) = delete;
  ~temporary_file() {
    ::close(descriptor);
    ::unlink(path.c_str());
  }

  std::string path = temporary_name();
  int descriptor;
};

template <class F>
std::error_code system_error_of(F f) {
  try {
    f();
  } catch (const std::system_error& error) {
    return error.code();
  }
  return {};
}

}  // namespace fixtures
