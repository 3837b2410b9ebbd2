// The I/O rows, with the plain system calls that they are measured against.
#include <blockarc/io.hpp>

#include <sys/resource.h>
#include <unistd.h>

#include <cstdio>
#include <vector>

#include "harness/harness.hpp"
#include "workloads/echo.hpp"

namespace {

namespace dispatch = blockarc::dispatch;
namespace io = blockarc::io;

constexpr std::size_t mebibyte = std::size_t{1} << 20;

// A nameless file of ones, which is in the page cache and has been read once.
int cached_file(std::size_t mebibytes) {
  std::FILE* file = std::tmpfile();
  bench::check(file != nullptr, "a temporary file can be made");
  const int descriptor = ::fileno(file);
  std::vector<char> ones(mebibyte, 1);
  for (std::size_t i = 0; i < mebibytes; ++i) {
    bench::check(::write(descriptor, ones.data(), mebibyte) == mebibyte, "the file is written");
  }
  ::lseek(descriptor, 0, SEEK_SET);
  while (::read(descriptor, ones.data(), mebibyte) > 0) {
  }
  ::lseek(descriptor, 0, SEEK_SET);
  return descriptor;
}

// Touches little, so that the row measures the reading.
std::size_t consume(const std::byte* bytes, std::size_t size) {
  return size * std::to_integer<std::size_t>(bytes[0] & bytes[size - 1]);
}

double read_loop(std::size_t mebibytes) {
  const int file = cached_file(mebibytes);
  std::size_t total = 0;
  const double time = bench::milliseconds([&] {
    std::vector<std::byte> buffer(std::size_t{256} << 10);
    for (ssize_t count = 0; (count = ::read(file, buffer.data(), buffer.size())) > 0;) {
      total += consume(buffer.data(), static_cast<std::size_t>(count));
    }
  });
  bench::check(total == mebibytes * mebibyte, "every byte is read");
  return time;
}

double read_channel(std::size_t mebibytes) {
  const int file = cached_file(mebibytes);
  std::size_t total = 0;
  bench::event finished;
  const double time = bench::milliseconds([&] {
    io::channel::stream(file).read(io::channel::until_end, dispatch::queue::serial("bench"),
                                   [&](bool done, const io::data& bytes, std::error_code) {
                                     for (const io::region each : bytes.regions()) {
                                       total += consume(each.data(), each.size());
                                     }
                                     if (done) finished.set();
                                   });
    finished.wait();
  });
  bench::check(total == mebibytes * mebibyte, "every byte is read");
  return time;
}

double read_channel_memory(std::size_t mebibytes) {
  read_channel(mebibytes);
  rusage usage{};
  ::getrusage(RUSAGE_SELF, &usage);
#ifdef __APPLE__
  return static_cast<double>(usage.ru_maxrss) / mebibyte;
#else
  return static_cast<double>(usage.ru_maxrss) / 1024;
#endif
}

// The handler of one source takes a byte from its pipe and puts the next one in.
double active_source(std::size_t idle_count) {
  rlimit limit{};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  ::setrlimit(RLIMIT_NOFILE, &limit);
  int quiet[2];
  int busy[2];
  bench::check(::pipe(quiet) == 0 && ::pipe(busy) == 0, "pipes can be made");
  const auto queue = dispatch::queue::serial("bench");
  std::vector<io::read_source> sources;
  for (std::size_t i = 0; i < idle_count; ++i) {
    const int copy = ::dup(quiet[0]);
    bench::check(copy >= 0, "there are enough descriptors");
    sources.emplace_back(queue, copy).on_event([] {
      bench::check(false, "idle sources are idle");
    });
    sources.back().activate();
  }

  std::size_t left = 0;
  bench::event finished;
  const auto send = [&] { bench::check(::write(busy[1], "x", 1) == 1, "the byte is written"); };
  sources.emplace_back(queue, busy[0]).on_event([&] {
    char byte = 0;
    bench::check(::read(busy[0], &byte, 1) == 1, "the byte is read");
    --left != 0 ? send() : finished.set();
  });
  sources.back().activate();
  return bench::per_operation(10'000, [&](std::size_t events) {
    queue.sync([&] { left = events; });
    send();
    finished.wait();
  });
}

double data_append(std::size_t size) {
  return bench::per_item(size, 1'000'000, [size] {
    io::data all;
    for (std::size_t i = 0; i < size; ++i) all += "piece";
    bench::check(all.size() == 5 * size, "every piece is there");
  });
}

void echo(const io::channel& client, const dispatch::queue& queue) {
  client.read_some(4096, queue, [=](io::data piece, std::error_code) {
    if (piece.empty()) return;
    client.write(std::move(piece), queue, [=](bool done, const io::data&, std::error_code error) {
      if (done && !error) echo(client, queue);
    });
  });
}

// One serial queue, as the peer has one thread.
void serve_on_one_queue(const std::vector<int>& sockets) {
  const auto queue = dispatch::queue::serial("bench");
  for (const int each : sockets) echo(io::channel::stream(each), queue);
}

void serve_on_a_queue_each(const std::vector<int>& sockets) {
  for (const int each : sockets) echo(io::channel::stream(each), dispatch::queue::serial("bench"));
}

}  // namespace

int main(int argc, char** argv) {
  return bench::serve(
      argc, argv,
      {
          {"echo_1", "blockarc", bench::echo_time<serve_on_one_queue>},
          {"echo_100", "blockarc", bench::echo_time<serve_on_one_queue>},
          {"echo_100_queues", "blockarc", bench::echo_time<serve_on_a_queue_each>},
          {"echo_system_calls", "blockarc", bench::echo_system_calls<serve_on_one_queue>},
          {"channel_read", "blockarc", read_channel},
          {"channel_read", "read", read_loop},
          {"channel_read_memory", "blockarc", read_channel_memory},
          {"idle_sources", "blockarc", active_source},
          {"idle_sources", "none_idle", [](std::size_t /*size*/) { return active_source(0); }},
          {"data_append", "blockarc", data_append},
      });
}
