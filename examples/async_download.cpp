// Downloads pages from a tiny server of its own on loopback. Each download has a completion block,
// an error block and a timeout; it parses on a global queue and delivers on the main queue.
#include <blockarc/blockarc.hpp>
#include <blockarc/io.hpp>

#include <fcntl.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <chrono>
#include <cstdio>
#include <optional>
#include <sstream>
#include <string>
#include <string_view>
#include <system_error>
#include <utility>
#include <vector>

namespace arc = blockarc;
namespace dispatch = blockarc::dispatch;
namespace io = blockarc::io;
using namespace std::chrono_literals;

namespace {

int checked(int result, const char* call) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), call);
  return result;
}

sockaddr* generic(sockaddr_in& address) { return reinterpret_cast<sockaddr*>(&address); }

io::channel adopt(int socket) {
  auto channel = io::channel::stream(socket);
  channel.on_cleanup([socket] { ::close(socket); });
  return channel;
}

/// Gives the socket a free port on loopback.
sockaddr_in bind_locally(int socket) {
  sockaddr_in address{};
  address.sin_family = AF_INET;
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  socklen_t size = sizeof address;
  checked(::bind(socket, generic(address), size), "bind");
  checked(::getsockname(socket, generic(address), &size), "getsockname");
  return address;
}

/// Knows /fruit, never answers /slow, and has nothing else.
class Server {
 public:
  Server() {
    checked(::listen(socket_, 16), "listen");
    checked(::fcntl(socket_, F_SETFL, O_NONBLOCK), "fcntl");
    arrivals_.emplace(queue_, socket_);
    arrivals_->on_event([socket = socket_, queue = queue_, arrivals = *arrivals_] {
      const int client = ::accept(socket, nullptr, nullptr);
      if (client >= 0) return serve(adopt(client), queue);
      // Out of descriptors, the connection goes on waiting and the source would go on firing.
      arrivals.suspend();
      queue.after(10ms, [arrivals] { arrivals.resume(); });
    });
    arrivals_->on_cancel([socket = socket_] { ::close(socket); });
    arrivals_->activate();
  }

  Server(const Server&) = delete;
  Server& operator=(const Server&) = delete;
  ~Server() { arrivals_->cancel(); }

  [[nodiscard]] sockaddr_in address() const { return address_; }

 private:
  static void serve(const io::channel& client, const dispatch::queue& queue) {
    client.read(io::channel::until_end, queue,
                [client, queue, request = std::string()](bool, const io::data& bytes,
                                                         std::error_code) mutable {
                  request += bytes.to_string();
                  if (!request.ends_with("\r\n\r\n")) return;
                  const std::string whole = std::exchange(request, {});
                  if (whole.starts_with("GET /slow ")) return;
                  const char* response = whole.starts_with("GET /fruit ")
                                             ? "HTTP/1.0 200 OK\r\n\r\napple\nbanana\ncherry\n"
                                             : "HTTP/1.0 404 Not Found\r\n\r\n";
                  client.write(response, queue, [client](bool done, auto, auto) {
                    if (done) client.stop();
                  });
                });
  }

  dispatch::queue queue_ = dispatch::queue::serial("server");
  int socket_ = checked(::socket(AF_INET, SOCK_STREAM, 0), "socket");
  sockaddr_in address_ = bind_locally(socket_);
  std::optional<io::read_source> arrivals_;
};

using Lines = std::vector<std::string>;
using Completion = arc::Block<void(const Lines&)>;
using Failure = arc::Block<void(const std::string&)>;

void parse(const io::data& response, const Completion& completion, const Failure& failure) {
  std::istringstream text{response.to_string()};
  std::string version;
  std::string status;
  std::getline(text >> version >> std::ws, status, '\r');
  if (!status.starts_with("200 ")) {
    return dispatch::queue::main().async([failure, status] { failure("status " + status); });
  }
  Lines lines;
  bool in_body = false;
  for (std::string line; std::getline(text, line);) {
    if (in_body) lines.push_back(line);
    if (line == "\r") in_body = true;
  }
  dispatch::queue::main().async([completion, lines] { completion(lines); });
}

/// Calls exactly one of the two blocks, on the main queue.
void download(sockaddr_in server, const std::string& path, std::chrono::milliseconds timeout,
              Completion completion, Failure failure) {
  const int socket = checked(::socket(AF_INET, SOCK_STREAM, 0), "socket");
  const io::channel channel = adopt(socket);
  checked(::fcntl(socket, F_SETFL, O_NONBLOCK), "fcntl");
  // If connecting fails later, so does the read below.
  if (::connect(socket, generic(server), sizeof server) != 0 && errno != EINPROGRESS) {
    const std::string why = std::generic_category().message(errno);
    return dispatch::queue::main().async([=] { failure(why); });
  }

  const auto queue = dispatch::queue::serial("download");
  const dispatch::timer_source timer{queue};
  timer.on_event([channel] { channel.stop(); });
  timer.set(timeout);
  timer.activate();

  // Only the final call of each handler matters here. The read's handler keeps the timer alive.
  channel.set_low_water(io::channel::until_end);
  channel.write("GET " + path + " HTTP/1.0\r\n\r\n", queue, [](bool, auto, auto) {});
  channel.read(io::channel::until_end, queue, [=](bool, io::data response, std::error_code error) {
    timer.cancel();
    if (!error)
      return dispatch::queue::global().async([=] { parse(response, completion, failure); });
    const std::string why = error == std::errc::operation_canceled ? "timed out" : error.message();
    dispatch::queue::main().async([=] { failure(why); });
  });
}

}  // namespace

int main() {
  const Server server;
  const dispatch::group downloads;
  const auto fetch = [&](sockaddr_in from, const std::string& path,
                         std::chrono::milliseconds timeout) {
    downloads.enter();
    download(
        from, path, timeout,
        [=](const Lines& lines) {
          for (const std::string& line : lines) std::printf("%s: %s\n", path.c_str(), line.c_str());
          downloads.leave();
        },
        [=](const std::string& why) {
          std::printf("%s failed: %s\n", path.c_str(), why.c_str());
          downloads.leave();
        });
  };
  fetch(server.address(), "/fruit", 30s);
  fetch(server.address(), "/missing", 30s);
  fetch(server.address(), "/slow", 100ms);
  const int deaf = checked(::socket(AF_INET, SOCK_STREAM, 0), "socket");  // It never listens.
  fetch(bind_locally(deaf), "/nobody", 30s);
  downloads.notify(dispatch::queue::main(), [] { dispatch::stop_main(); });
  dispatch::run_main();
}
