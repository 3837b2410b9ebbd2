// An echo server whose memory is bounded by construction: a connection reads its next piece only
// once the last has been written. A client that sends without reading is made to wait by TCP.
//
// With no arguments it serves one such client of its own. With a port it serves loopback for good.
#include <blockarc/io.hpp>

#include <fcntl.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <string>
#include <system_error>
#include <utility>

namespace dispatch = blockarc::dispatch;
namespace io = blockarc::io;
using namespace std::chrono_literals;

namespace {

constexpr std::size_t piece_size = std::size_t{64} << 10;

int checked(int result, const char* call) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), call);
  return result;
}

io::channel adopt(int socket) {
  auto channel = io::channel::stream(socket);
  channel.on_cleanup([socket] { ::close(socket); });
  return channel;
}

/// The handlers hold the channel. When one starts nothing new, the channel goes, and so the socket.
void echo(const io::channel& client, const dispatch::queue& queue) {
  client.read_some(piece_size, queue, [=](io::data piece, std::error_code) {
    if (piece.empty()) return;
    client.write(std::move(piece), queue, [=](bool done, const io::data&, std::error_code error) {
      if (done && !error) echo(client, queue);
    });
  });
}

/// Serves until the source is cancelled.
io::read_source serve(int listener) {
  const auto queue = dispatch::queue::serial("listener");
  io::read_source arrivals{queue, listener};
  arrivals.on_event([=] {
    const int client = ::accept(listener, nullptr, nullptr);
    if (client >= 0) return echo(adopt(client), dispatch::queue::serial("connection"));
    // Out of descriptors, the connection goes on waiting and the source would go on firing.
    arrivals.suspend();
    queue.after(10ms, [=] { arrivals.resume(); });
  });
  arrivals.on_cancel([=] { ::close(listener); });
  arrivals.activate();
  return arrivals;
}

/// Sends far more than the sockets hold, and reads nothing for a while. Gives whether all came
/// back.
bool flood(const io::channel& server) {
  io::data sent = std::string(piece_size, 'x') + "and so on";
  while (sent.size() < std::size_t{64} << 20) sent += sent;
  const auto queue = dispatch::queue::main();
  server.write(sent, queue, [](bool, const io::data&, std::error_code) {});
  server.close_writing();

  std::size_t matched = 0;
  queue.after(50ms, [&] {
    std::puts(server.pending_write_bytes() != 0 ? "held back" : "not held back");
    server.read(io::channel::until_end, queue, [&](bool done, io::data bytes, std::error_code) {
      if (bytes == sent.subrange(matched, bytes.size())) matched += bytes.size();
      if (done) dispatch::stop_main();
    });
  });
  dispatch::run_main();
  std::printf("%zu of %zu bytes came back\n", matched, sent.size());
  return matched == sent.size();
}

}  // namespace

int main(int argc, char** argv) {
  sockaddr_in address{};
  address.sin_family = AF_INET;
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  address.sin_port = htons(static_cast<std::uint16_t>(argc > 1 ? std::stoi(argv[1]) : 0));
  auto* const name = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  const int listener = checked(::socket(AF_INET, SOCK_STREAM, 0), "socket");
  checked(::bind(listener, name, size), "bind");
  checked(::getsockname(listener, name, &size), "getsockname");
  checked(::listen(listener, SOMAXCONN), "listen");
  checked(::fcntl(listener, F_SETFL, O_NONBLOCK), "fcntl");
  const io::read_source arrivals = serve(listener);
  if (argc > 1) dispatch::run_main();

  const int caller = checked(::socket(AF_INET, SOCK_STREAM, 0), "socket");
  checked(::connect(caller, name, size), "connect");
  const bool whole = flood(adopt(caller));
  arrivals.cancel();
  return whole ? 0 : 1;
}
