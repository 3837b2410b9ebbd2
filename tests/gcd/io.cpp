// Channels and descriptor sources, as libdispatch's manual describes them.
#include "gcd/api.hpp"

#ifndef _WIN32

#include <cerrno>

#include "gcd/io_probes.hpp"

namespace {
namespace io_test {

TEST_CASE("a stream is read in order, and its end has a call of its own") {
  const scratch_file file{"abcdefgh"};
  SHARED(log, transcript);
  auto* const channel = channel_on(DISPATCH_IO_STREAM, file.descriptor, log);
  read_from(channel, 5, 3, log);
  read_from(channel, 0, SIZE_MAX, log);
  dispatch_release(channel);
  CHECK(log->take(3) == "[abc].[defgh],[].NULL.");
}

TEST_CASE("offsets count from where the descriptor was") {
  const scratch_file file{"abcdefgh"};
  lseek(file.descriptor, 2, SEEK_SET);
  SHARED(log, transcript);
  OWNED(channel, channel_on(DISPATCH_IO_RANDOM, file.descriptor, log));
  write_to(channel, 1, "XY", log);
  CHECK(log->take() == "NULL.");
  read_from(channel, 0, 4, log);
  CHECK(log->take() == "[cXYf].");
  CHECK(dispatch_io_get_descriptor(channel) == file.descriptor);
  dispatch_io_close(channel, 0);
  CHECK(log->take() == "NULL.");
  CHECK(dispatch_io_get_descriptor(channel) == -1);
  read_from(channel, 0, 4, log);
  CHECK(log->take() == failed("NULL", ECANCELED));
  write_to(channel, 0, "late", log);
  CHECK(log->take() == failed("[late]", ECANCELED));
}

TEST_CASE("the water marks size the pieces") {
  const scratch_file file{"abcdefgh"};
  SHARED(log, transcript);
  auto* const channel = channel_on(DISPATCH_IO_STREAM, file.descriptor, log);
  dispatch_io_set_low_water(channel, 3);
  dispatch_io_set_high_water(channel, 3);
  read_from(channel, 0, 8, log);
  dispatch_release(channel);
  CHECK(log->take(2) == "[abc],[def],[gh].NULL.");
}

TEST_CASE("a strict interval reports what is below the low-water mark, and stop ends the read") {
  const pipe_ends link;
  SHARED(log, transcript);
  SHARED(seen, std::string);
  OWNED(channel, channel_on(DISPATCH_IO_STREAM, link.ends[0], log));
  dispatch_io_set_interval(channel, NSEC_PER_MSEC, DISPATCH_IO_STRICT_INTERVAL);
  link.send("few");
  dispatch_io_read(
      channel, 0, SIZE_MAX, global_queue(), BLOCK(bool done, dispatch_data_t data, int error) {
        if (data != nullptr) *seen += text_of(data);
        if (*seen == "few") dispatch_io_close(channel, DISPATCH_IO_STOP);
        if (done) *seen += std::to_string(error);
      });
  CHECK(log->take() == "NULL.");
  CHECK(*seen == "few" + std::to_string(ECANCELED));
}

TEST_CASE("a barrier spans the channels of a descriptor, whose cleanups come together") {
  const scratch_file file{""};
  const int descriptor = file.descriptor;
  SHARED(log, transcript);
  SHARED(cleanups, transcript);
  OWNED(passed, dispatch_semaphore_create(0));
  OWNED(first, channel_on(DISPATCH_IO_STREAM, descriptor, cleanups));
  OWNED(second, dispatch_io_create_with_io(
                    DISPATCH_IO_STREAM, first, cleanups->queue,
                    BLOCK(int error) { cleanups->cleaned(error); }));
  dispatch_io_barrier(second, BLOCK { dispatch_semaphore_signal(passed); });
  await(passed);
  dispatch_suspend(log->queue);  // A barrier waits for transfers, and not for their handlers.
  write_to(first, 0, "one", log);
  dispatch_io_barrier(
      first, BLOCK {
        CHECK(lseek(dispatch_io_get_descriptor(first), 0, SEEK_CUR) == 3);
        dispatch_semaphore_signal(passed);
      });
  dispatch_io_close(first, 0);
  await(passed);
  write_to(second, 0, "two", log);
  dispatch_io_barrier(
      second, BLOCK {
        CHECK(lseek(descriptor, 0, SEEK_CUR) == 6);
        dispatch_semaphore_signal(passed);
      });
  await(passed);
  dispatch_resume(log->queue);
  CHECK(log->take(2) == "NULL.NULL.");
  CHECK(dispatch_semaphore_wait(cleanups->event, DISPATCH_TIME_NOW) != 0);
  dispatch_io_close(second, 0);
  CHECK(cleanups->take(2) == "NULL.NULL.");
}

TEST_CASE("a path is opened by the first operation") {
  const scratch_file file{""};
  unlink(file.path.c_str());
  SHARED(log, transcript);
  auto* const channel = dispatch_io_create_with_path(
      DISPATCH_IO_RANDOM, file.path.c_str(), O_RDWR | O_CREAT, 0600, log->queue,
      BLOCK(int error) { log->cleaned(error); });
  CHECK(dispatch_io_get_descriptor(channel) == -1);
  CHECK(access(file.path.c_str(), F_OK) != 0);
  write_to(channel, 0, "made", log);
  CHECK(log->take() == "NULL.");
  const int descriptor = dispatch_io_get_descriptor(channel);
  CHECK(fcntl(descriptor, F_GETFD) != -1);
  read_from(channel, 1, 3, log);
  dispatch_release(channel);
  CHECK(log->take(2) == "[ade].NULL.");
  CHECK(fcntl(descriptor, F_GETFD) == -1);
}

TEST_CASE("a channel that cannot work is NULL, or says why to its cleanup handler") {
  const pipe_ends link;
  SHARED(log, transcript);
  CHECK(channel_on(7, link.ends[0], log) == nullptr);
  CHECK(dispatch_io_create_with_path(DISPATCH_IO_STREAM, "relative", O_RDONLY, 0, log->queue,
                                     BLOCK(int){}) == nullptr);
  OWNED(unseekable, channel_on(DISPATCH_IO_RANDOM, link.ends[0], log));
  CHECK(log->take() == failed("NULL", ESPIPE));
  OWNED(missing, dispatch_io_create_with_path(
                     DISPATCH_IO_STREAM, "/no/such/file", O_RDONLY, 0, log->queue,
                     BLOCK(int error) { log->cleaned(error); }));
  CHECK(log->take() == failed("NULL", ENOENT));
}

TEST_CASE("dispatch_read takes what has arrived, and dispatch_write keeps the order") {
  pipe_ends link;
  SHARED(log, transcript);
  const auto note = BLOCK(dispatch_data_t data, int error) { log->note(true, data, error); };
  OWNED(first, data_of("ab"));
  OWNED(second, data_of("cd"));
  dispatch_write(link.ends[1], first, log->queue, note);
  dispatch_write(link.ends[1], second, log->queue, note);
  CHECK(log->take(2) == "NULL.NULL.");
  dispatch_read(link.ends[0], 3, log->queue, note);
  CHECK(log->take() == "[abc].");
  dispatch_read(link.ends[0], SIZE_MAX, log->queue, note);
  CHECK(log->take() == "[d].");
  dispatch_read(link.ends[0], SIZE_MAX, log->queue, note);
  link.send("later");
  CHECK(log->take() == "[later].");
  link.hang_up();
  dispatch_read(link.ends[0], SIZE_MAX, log->queue, note);
  CHECK(log->take() == "[].");
  dispatch_read(-1, 1, log->queue, note);
  CHECK(log->take() == failed("[]", EBADF));
}

TEST_CASE("a read source keeps firing while there is input") {
  const pipe_ends link;
  const auto handle = static_cast<uintptr_t>(link.ends[0]);
  OWNED(done, dispatch_semaphore_create(0));
  OWNED(source, dispatch_source_create(DISPATCH_SOURCE_TYPE_READ, handle, 0, global_queue()));
  SHARED(log, std::string);
  link.send("abc");
  dispatch_source_set_event_handler(
      source, BLOCK {
        char byte = 0;
        CHECK(read(static_cast<int>(dispatch_source_get_handle(source)), &byte, 1) == 1);
        *log += std::to_string(dispatch_source_get_data(source)) + byte;
        if (byte == 'c') dispatch_source_cancel(source);
      });
  dispatch_source_set_cancel_handler(source, BLOCK { dispatch_semaphore_signal(done); });
  dispatch_resume(source);
  await(done);
  CHECK(*log == "3a2b1c");
}

TEST_CASE("a write source fires while there is room") {
  const pipe_ends link;
  const auto handle = static_cast<uintptr_t>(link.ends[1]);
  OWNED(done, dispatch_semaphore_create(0));
  OWNED(source, dispatch_source_create(DISPATCH_SOURCE_TYPE_WRITE, handle, 0, global_queue()));
  SHARED(calls, int);
  dispatch_source_set_event_handler(
      source, BLOCK {
        if (++*calls == 3) dispatch_source_cancel(source);
      });
  dispatch_source_set_cancel_handler(source, BLOCK { dispatch_semaphore_signal(done); });
  dispatch_resume(source);
  await(done);
  CHECK(*calls == 3);
}

TEST_CASE("a signal source is watching by the time of its registration handler") {
  signal(SIGUSR1, SIG_IGN);
  OWNED(done, dispatch_semaphore_create(0));
  OWNED(source, dispatch_source_create(DISPATCH_SOURCE_TYPE_SIGNAL, SIGUSR1, 0, global_queue()));
  dispatch_source_set_registration_handler(source, BLOCK { kill(getpid(), SIGUSR1); });
  dispatch_source_set_event_handler(
      source, BLOCK {
        CHECK(dispatch_source_get_data(source) == 1);
        dispatch_source_cancel(source);
      });
  dispatch_source_set_cancel_handler(source, BLOCK { dispatch_semaphore_signal(done); });
  dispatch_resume(source);
  await(done);
}

}  // namespace io_test
}  // namespace

#endif
