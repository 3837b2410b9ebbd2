// Channels against what the system does: shared positions, opens that wait or fail, and resets.
#include "gcd/api.hpp"

// libdispatch's manual is silent on most of this.
#if defined(__linux__) && !defined(GCD_TEST_LIBDISPATCH)

#include <netinet/in.h>
#include <poll.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include <blockarc/io.hpp>
#include <cerrno>
#include <csignal>

#include "gcd/io_probes.hpp"

namespace {
namespace io_test {

dispatch_io_t channel_at(const std::string& path, int flags, transcript* log) {
  return dispatch_io_create_with_path(
      DISPATCH_IO_STREAM, path.c_str(), flags, 0600, log->queue,
      BLOCK(int error) { log->cleaned(error); });
}

TEST_CASE("a read and then a write of one file take effect in that order") {
  const std::string old(4 << 20, 'a');
  const scratch_file file{old};
  SHARED(log, transcript);
  const auto note = BLOCK(dispatch_data_t, int error) { log->cleaned(error); };
  OWNED(tail, data_of("END"));
  dispatch_read(file.descriptor, old.size(), log->queue, note);
  dispatch_write(file.descriptor, tail, log->queue, note);
  CHECK(log->take(2) == "NULL.NULL.");
  std::string now(old.size() + 3, '\0');
  CHECK(pread(file.descriptor, now.data(), now.size(), 0) > 0);
  CHECK(now.find("END") == old.size());
}

TEST_CASE("a reset that dispatch_write has met is not a clean end for dispatch_read") {
  sockaddr_in address{};
  address.sin_family = AF_INET;
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  auto* const name = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  const int listener = socket(AF_INET, SOCK_STREAM, 0);
  const int ours = socket(AF_INET, SOCK_STREAM, 0);
  REQUIRE((bind(listener, name, size) == 0 && listen(listener, 1) == 0 &&
           getsockname(listener, name, &size) == 0 && connect(ours, name, size) == 0));
  close(listener);  // Resets the connection that it has not accepted.
  pollfd hang_up{ours, 0, 0};
  CHECK(poll(&hang_up, 1, -1) == 1);

  SHARED(log, transcript);
  OWNED(written, dispatch_semaphore_create(0));
  OWNED(byte, data_of("x"));
  OWNED(channel, dispatch_io_create(DISPATCH_IO_STREAM, ours, nullptr, nullptr));
  dispatch_write(
      ours, byte, log->queue, BLOCK(dispatch_data_t, int error) { log->cleaned(error); });
  dispatch_io_barrier(channel, BLOCK { dispatch_semaphore_signal(written); });
  await(written);
  dispatch_read(ours, 1, log->queue, BLOCK(dispatch_data_t, int error) { log->cleaned(error); });
  dispatch_io_close(channel, 0);
  CHECK(log->take(2) == failed("NULL", ECONNRESET) + failed("NULL", ECONNRESET));
  close(ours);
}

TEST_CASE("a channel on a FIFO waits for the other side, until it is stopped") {
  const scratch_file name{""};
  REQUIRE((unlink(name.path.c_str()) == 0 && mkfifo(name.path.c_str(), 0600) == 0));
  SHARED(log, transcript);
  SHARED(other, transcript);
  const auto start = [&](bool writing, transcript* notes) {
    auto* const channel = channel_at(name.path, writing ? O_WRONLY : O_RDONLY, notes);
    writing ? write_to(channel, 0, "hi", notes) : read_from(channel, 0, 2, notes);
    // The first to come has every chance to fail, or to block in open().
    if (notes == log) CHECK(dispatch_semaphore_wait(log->event, in_milliseconds(5)) != 0);
    return channel;
  };
  for (const bool writing : {false, true}) {
    OWNED(stopped, start(writing, log));
    dispatch_io_close(stopped, DISPATCH_IO_STOP);
    CHECK(log->take(2) == failed(writing ? "[hi]" : "NULL", ECANCELED) + "NULL.");

    dispatch_release(start(writing, log));
    dispatch_release(start(!writing, other));
    CHECK((writing ? log : other)->take(2) == "NULL.NULL.");
    CHECK((writing ? other : log)->take(2) == "[hi].NULL.");
  }
}

TEST_CASE("a channel on a leased file waits for the lease to be given up") {
  const scratch_file file{"leased"};
  SHARED(log, transcript);
  const arc::io::signal_source asked{arc::dispatch::queue::global(), SIGIO};
  asked.on_event([&] { fcntl(file.descriptor, F_SETLEASE, F_UNLCK); });
  asked.on_cancel([log] { dispatch_semaphore_signal(log->event); });
  asked.activate();
  fcntl(file.descriptor, F_SETLEASE, F_WRLCK);
  auto* const channel = channel_at(file.path, O_RDONLY, log);
  read_from(channel, 0, 6, log);
  dispatch_release(channel);
  CHECK(log->take(2) == "[leased].NULL.");
  asked.cancel();
  await(log->event);
}

TEST_CASE("the failure of a deferred open goes to the operations, and not to the cleanup") {
  const scratch_file file{""};
  SHARED(log, transcript);
  for (const auto& [path, error] : {std::pair{file.path, EEXIST}, {file.path + "/x", ENOTDIR}}) {
    auto* const channel = channel_at(path, O_WRONLY | O_CREAT | O_EXCL, log);
    write_to(channel, 0, "z", log);
    dispatch_release(channel);
    CHECK(log->take(2) == failed("[z]", error) + "NULL.");
  }
}

#if !BLOCKARC_DETAIL_SANITIZED  // The sanitizers need descriptors of their own.
void read_without_descriptors() {
  const pipe_ends link;
  SHARED(log, transcript);
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = 3;
  CHECK(setrlimit(RLIMIT_NOFILE, &limit) == 0);
  dispatch_read(
      link.ends[0], 1, log->queue, BLOCK(dispatch_data_t, int error) { log->cleaned(error); });
  CHECK(log->take() == failed("NULL", EMFILE));
}

TEST_CASE("running out of descriptors is reported as that") {
  CHECK_IN_FRESH_PROCESS(read_without_descriptors());
}
#endif

TEST_CASE("a signal that is ignored straight after its source is resumed still reaches that") {
  OWNED(queue, dispatch_queue_create("signals", nullptr));
  OWNED(done, dispatch_semaphore_create(0));
  OWNED(source, dispatch_source_create(DISPATCH_SOURCE_TYPE_SIGNAL, SIGUSR2, 0, queue));
  dispatch_source_set_event_handler(source, BLOCK { dispatch_source_cancel(source); });
  dispatch_source_set_cancel_handler(source, BLOCK { dispatch_semaphore_signal(done); });
  dispatch_sync(
      queue, BLOCK {
        dispatch_resume(source);
        signal(SIGUSR2, SIG_IGN);
      });
  dispatch_source_set_registration_handler(source, BLOCK { kill(getpid(), SIGUSR2); });
  await(done);
  CHECK((signal(SIGUSR2, SIG_DFL) == SIG_IGN));
}

TEST_CASE("a vnode source reports the removal of its directory") {
  std::string path = "/tmp/blockarc-gcd-XXXXXX";
  const int directory = open(mkdtemp(path.data()), O_RDONLY);
  OWNED(done, dispatch_semaphore_create(0));
  OWNED(source,
        dispatch_source_create(DISPATCH_SOURCE_TYPE_VNODE, static_cast<uintptr_t>(directory),
                               DISPATCH_VNODE_DELETE, global_queue()));
  dispatch_source_set_registration_handler(source, BLOCK { rmdir(path.c_str()); });
  dispatch_source_set_event_handler(
      source, BLOCK {
        CHECK(dispatch_source_get_data(source) == DISPATCH_VNODE_DELETE);
        dispatch_source_cancel(source);
      });
  dispatch_source_set_cancel_handler(source, BLOCK { dispatch_semaphore_signal(done); });
  dispatch_resume(source);
  await(done);
  close(directory);
}

}  // namespace io_test
}  // namespace

#endif
