// Counts the regular files under a directory, with their lines and bytes.
//
//   count_lines DIR
//
// Symbolic links under DIR are neither followed nor counted. A line is a newline, as for `wc -l`.
#include <blockarc/blockarc.hpp>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <filesystem>
#include <system_error>
#include <utility>
#include <vector>

#ifdef _WIN32
#include <io.h>
#else
#include <unistd.h>
#endif

namespace arc = blockarc;
namespace dispatch = blockarc::dispatch;
namespace fs = std::filesystem;

namespace {

struct Totals {
  std::uintmax_t files = 0;
  std::uintmax_t lines = 0;
  std::uintmax_t bytes = 0;
};

Totals measure(const fs::path& path, std::error_code& error) {
  Totals totals{.files = 1};
  std::FILE* file = std::fopen(path.string().c_str(), "rb");
  if (file == nullptr) {
    error = {errno, std::generic_category()};
    return {};
  }
  std::array<char, 32768> buffer;
  while (const std::size_t size = std::fread(buffer.data(), 1, buffer.size(), file)) {
    totals.lines += static_cast<std::size_t>(std::count(buffer.data(), buffer.data() + size, '\n'));
    totals.bytes += size;
  }
  if (std::ferror(file) != 0) error = {errno, std::generic_category()};
  std::fclose(file);
  return totals;
}

// Unlike recursive_directory_iterator, this names a directory that fails and goes on without it.
void each_file(const fs::path& root, const arc::Block<void(const fs::path&)>& visit,
               const arc::Block<void(const fs::path&, std::error_code)>& fail) {
  std::vector<fs::path> pending{root};
  while (!pending.empty()) {
    const fs::path directory = std::move(pending.back());
    pending.pop_back();
    std::error_code error;
    for (fs::directory_iterator entry{directory, error}, end; !error && entry != end;
         entry.increment(error)) {
      std::error_code status_error;
      const fs::file_status status = entry->symlink_status(status_error);
      if (status_error) fail(entry->path(), status_error);
      if (fs::is_directory(status)) pending.push_back(entry->path());
      if (fs::is_regular_file(status)) visit(entry->path());
    }
    if (error) fail(directory, error);
  }
}

// A protocol. Its messages arrive on the main queue.
struct CounterDelegate : virtual arc::object {
  virtual void did_count(std::uintmax_t files) = 0;
  virtual void did_fail(const fs::path& path, std::error_code error) = 0;
};

class Counter : public arc::object {
 public:
  arc::weak<CounterDelegate> delegate;

  // Returns at once. `completion` runs on the main queue, after the last delegate message.
  void count(const fs::path& root, const arc::Block<void(Totals)>& completion) {
    const dispatch::group group;
    const arc::strong self{this};
    const arc::byref<std::uintmax_t> files = 0;
    const arc::byref<std::uintmax_t> lines = 0;
    const arc::byref<std::uintmax_t> bytes = 0;

    const arc::Block<void(const fs::path&, std::error_code)> fail = [=](const fs::path& path,
                                                                        std::error_code error) {
      group.async(dispatch::queue::main(),
                  [=] { arc::send(self->delegate, &CounterDelegate::did_fail, path, error); });
    };

    // Only the tally queue touches the cells, so they need no lock.
    const arc::Block<void(Totals)> add = [=](Totals file) {
      *lines += file.lines;
      *bytes += file.bytes;
      if (++*files % 256 != 0) return;
      group.async(dispatch::queue::main(), [self, so_far = *files] {
        arc::send(self->delegate, &CounterDelegate::did_count, so_far);
      });
    };

    const arc::Block<void(const fs::path&)> visit = [=](const fs::path& path) {
      self->in_flight_.wait();
      group.async(dispatch::queue::global(), [=] {
        std::error_code error;
        const Totals file = measure(path, error);
        group.async(self->tally_, [=] {
          error ? fail(path, error) : add(file);
          self->in_flight_.signal();
        });
      });
    };

    group.async(dispatch::queue::global(), [=] { each_file(root, visit, fail); });
    group.notify(dispatch::queue::main(), [=] { completion({*files, *lines, *bytes}); });
  }

 private:
  dispatch::queue tally_ = dispatch::queue::serial("count_lines.tally");
  dispatch::semaphore in_flight_{64};
};

class Console : public CounterDelegate {
 public:
  void did_count(std::uintmax_t files) override {
    if (is_terminal_) std::fprintf(stderr, "\r%ju files...", files);
  }

  void did_fail(const fs::path& path, std::error_code error) override {
    erase_progress();
    std::fprintf(stderr, "count_lines: %s: %s\n", path.string().c_str(), error.message().c_str());
    failed_ = true;
  }

  void print(Totals totals) {
    erase_progress();
    std::printf("%ju files, %ju lines, %ju bytes\n", totals.files, totals.lines, totals.bytes);
    if (std::fflush(stdout) != 0) did_fail("standard output", {errno, std::generic_category()});
  }

  [[nodiscard]] bool failed() const { return failed_; }

 private:
  void erase_progress() const {
    if (is_terminal_) std::fputs("\r\033[K", stderr);
  }

  bool is_terminal_ = isatty(2) != 0;
  bool failed_ = false;
};

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2) {
    std::fputs("usage: count_lines DIR\n", stderr);
    return 2;
  }
  const auto console = arc::make<Console>();
  const auto counter = arc::make<Counter>();
  counter->delegate = console;
  counter->count(argv[1], [console](Totals totals) {
    console->print(totals);
    dispatch::stop_main();
  });
  dispatch::run_main();
  return console->failed() ? 1 : 0;
}
