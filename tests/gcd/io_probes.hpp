// Descriptors and a transcript of handler calls, for the tests of channels.
#pragma once

#include <cstdlib>
#include <string>
#include <utility>

#include "gcd/api.hpp"

namespace {
namespace io_test {

struct pipe_ends {
  pipe_ends() { REQUIRE(pipe(ends) == 0); }
  pipe_ends(const pipe_ends&) = delete;
  pipe_ends& operator=(const pipe_ends&) = delete;
  ~pipe_ends() {
    close(ends[0]);
    hang_up();
  }

  void send(const std::string& text) const {
    CHECK(write(ends[1], text.data(), text.size()) == static_cast<ssize_t>(text.size()));
  }
  void hang_up() {
    if (ends[1] >= 0) close(ends[1]);
    ends[1] = -1;
  }

  int ends[2];
};

struct scratch_file {
  explicit scratch_file(const std::string& text) : descriptor(mkstemp(path.data())) {
    REQUIRE(pwrite(descriptor, text.data(), text.size(), 0) == static_cast<ssize_t>(text.size()));
  }
  scratch_file(const scratch_file&) = delete;
  scratch_file& operator=(const scratch_file&) = delete;
  ~scratch_file() {
    close(descriptor);
    unlink(path.c_str());
  }

  std::string path = "/tmp/blockarc-gcd-XXXXXX";
  int descriptor;
};

/// Writes down each call of a handler, and signals after an operation's last one or a cleanup.
struct transcript {
  transcript() = default;
  transcript(const transcript&) = delete;
  transcript& operator=(const transcript&) = delete;
  ~transcript() {
    flush(queue);
    dispatch_release(queue);
    dispatch_release(event);
  }

  void note(bool done, dispatch_data_t data, int error) {
    dispatch_assert_queue(queue);
    text += (data != nullptr ? '[' + text_of(data) + ']' : "NULL") + (done ? "." : ",");
    if (error != 0) text += std::to_string(error);
    if (done) dispatch_semaphore_signal(event);
  }
  void cleaned(int error) { note(true, nullptr, error); }

  std::string take(int events = 1) {
    while (events-- != 0) await(event);
    return std::exchange(text, {});
  }

  dispatch_queue_t queue = dispatch_queue_create("transcript", nullptr);
  dispatch_semaphore_t event = dispatch_semaphore_create(0);
  std::string text;
};

inline std::string failed(const char* data, int error) {
  return data + ('.' + std::to_string(error));
}

inline dispatch_io_t channel_on(dispatch_io_type_t type, int descriptor, transcript* log) {
  return dispatch_io_create(
      type, descriptor, log->queue, BLOCK(int error) { log->cleaned(error); });
}

inline void read_from(dispatch_io_t channel, off_t offset, size_t length, transcript* log) {
  dispatch_io_read(
      channel, offset, length, log->queue,
      BLOCK(bool done, dispatch_data_t data, int error) { log->note(done, data, error); });
}

inline void write_to(dispatch_io_t channel, off_t offset, const std::string& text,
                     transcript* log) {
  OWNED(bytes, data_of(text));
  dispatch_io_write(
      channel, offset, bytes, log->queue,
      BLOCK(bool done, dispatch_data_t data, int error) { log->note(done, data, error); });
}

}  // namespace io_test
}  // namespace
