// Asio's side of the echo rows: one io_context, run by one thread.
#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>
#include <asio/write.hpp>

#include <cstddef>
#include <memory>
#include <system_error>
#include <thread>
#include <vector>

#include "workloads/echo.hpp"

namespace {

struct connection {
  connection(asio::io_context& context, int accepted)
      : socket(context, asio::ip::tcp::v4(), accepted) {}

  void echo() {
    socket.async_read_some(asio::buffer(piece), [this](std::error_code error, std::size_t size) {
      if (error) return;
      asio::async_write(socket, asio::buffer(piece, size), [this](std::error_code failure, auto) {
        if (!failure) echo();
      });
    });
  }

  asio::ip::tcp::socket socket;
  char piece[4096];
};

void serve_on_one_thread(const std::vector<int>& sockets) {
  std::thread{[sockets] {
    asio::io_context context{1};
    std::vector<std::unique_ptr<connection>> connections;
    connections.reserve(sockets.size());
    for (const int each : sockets) {
      connections.emplace_back(std::make_unique<connection>(context, each))->echo();
    }
    context.run();
  }}.detach();
}

}  // namespace

int main(int argc, char** argv) {
  using namespace bench;
  return serve(argc, argv,
               {
                   {"echo_1", "Asio", echo_time<serve_on_one_thread>},
                   {"echo_100", "Asio", echo_time<serve_on_one_thread>},
                   {"echo_100_queues", "Asio", echo_time<serve_on_one_thread>},
                   {"echo_system_calls", "Asio", echo_system_calls<serve_on_one_thread>},
               });
}
