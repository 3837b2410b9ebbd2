// An echo server on loopback, in a process of its own. One thread keeps a message of 64 bytes in
// flight on each connection, with blocking calls, so that the client costs every side the same.
#pragma once

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <csignal>
#include <cstddef>
#include <cstdint>
#include <thread>
#include <vector>

#ifdef __linux__
#include <sys/ptrace.h>
#endif

#include "harness/harness.hpp"

namespace bench {

/// Starts to serve the sockets in the background.
using echo_server = void (*)(const std::vector<int>& sockets);

class echo_session {
 public:
  /// `prepare` runs first in the server's process.
  echo_session(std::size_t connections, echo_server start, void (*prepare)() = [] {}) {
    const std::vector<int> accepted = connect(connections);
    int lifeline[2];
    check(::pipe(lifeline) == 0, "a pipe can be made");
    server = ::fork();
    check(server >= 0, "the server's process starts");
    if (server == 0) {
      ::close(lifeline[1]);
      prepare();
      start(accepted);
      char nothing = 0;
      ::_exit(static_cast<int>(::read(lifeline[0], &nothing, 1)));
    }
    for (const int each : accepted) ::close(each);
    lifeline_ = lifeline[1];
  }

  /// `count` is a multiple of the connections.
  void round_trips(std::size_t count) const {
    const std::size_t width = clients_.size();
    for (std::size_t i = 0; i < count + width; ++i) {
      const int socket = clients_[i % width];
      if (i >= width) {
        message reply{};
        check(::recv(socket, reply.data(), sizeof reply, MSG_WAITALL) == sizeof reply &&
                  reply == numbered(i - width),
              "each message comes back");
      }
      const message next = numbered(i);
      check(i >= count || ::send(socket, next.data(), sizeof next, 0) == sizeof next,
            "each message is sent");
    }
  }

  void end() const { ::close(lifeline_); }

  pid_t server;

 private:
  using message = std::array<std::uint64_t, 8>;

  static message numbered(std::uint64_t i) { return {i, 1, 2, 3, 4, 5, 6, ~i}; }

  std::vector<int> connect(std::size_t connections) {
    sockaddr_in address{};
    address.sin_family = AF_INET;
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    auto* const name = reinterpret_cast<sockaddr*>(&address);
    socklen_t size = sizeof address;
    const int listener = ::socket(AF_INET, SOCK_STREAM, 0);
    check(::bind(listener, name, size) == 0 && ::getsockname(listener, name, &size) == 0 &&
              ::listen(listener, 1) == 0,
          "the server listens");
    std::vector<int> accepted;
    while (accepted.size() < connections) {
      clients_.push_back(::socket(AF_INET, SOCK_STREAM, 0));
      check(::connect(clients_.back(), name, size) == 0, "the client connects");
      accepted.push_back(::accept(listener, nullptr, nullptr));
      for (const int on = 1; const int each : {clients_.back(), accepted.back()}) {
        ::setsockopt(each, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
      }
    }
    return accepted;
  }

  std::vector<int> clients_;
  int lifeline_;
};

template <echo_server Start>
double echo_time(std::size_t connections) {
  const echo_session session{connections, Start};
  const double time = per_operation(connections == 1 ? 10'000 : 50'000,
                                    [&](std::size_t count) { session.round_trips(count); });
  session.end();
  ::waitpid(session.server, nullptr, 0);
  return time;
}

/// Counts every call of every thread of the server, as strace does, and slows it as much.
template <echo_server Start>
double echo_system_calls([[maybe_unused]] std::size_t connections) {
#ifdef __linux__
  const echo_session session{connections, Start, [] {
                               if (::ptrace(PTRACE_TRACEME, 0, nullptr, nullptr) != 0) ::_exit(1);
                               ::raise(SIGSTOP);
                             }};
  int status = 0;
  if (::waitpid(session.server, &status, 0) < 0 || !WIFSTOPPED(status)) unsupported();
  const long options = PTRACE_O_TRACECLONE | PTRACE_O_TRACESYSGOOD | PTRACE_O_EXITKILL;
  ::ptrace(PTRACE_SETOPTIONS, session.server, nullptr, options);

  constexpr std::size_t count = 5000;
  std::atomic<std::size_t> stops{0};  // One on the way in, and one on the way out.
  std::size_t counted = 0;
  std::thread client{[&] {
    session.round_trips(count / 10);
    const std::size_t before = stops;
    session.round_trips(count);
    counted = stops - before;
    session.end();
  }};
  for (pid_t thread = session.server; thread > 0; thread = ::waitpid(-1, &status, __WALL)) {
    if (!WIFSTOPPED(status)) continue;
    if (WSTOPSIG(status) == (SIGTRAP | 0x80)) ++stops;
    ::ptrace(PTRACE_SYSCALL, thread, nullptr, nullptr);
  }
  client.join();
  check(counted >= 4 * count, "a read and a write are seen for each round trip");
  return static_cast<double>(counted) / 2 / count;
#else
  unsupported();
#endif
}

}  // namespace bench
