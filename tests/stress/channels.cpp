// The stress test's operations on channels and descriptor sources, where the system has them.
#include "stress/world.hpp"

#if BLOCKARC_DETAIL_POSIX
#include <blockarc/io.hpp>

#include <sys/socket.h>
#include <unistd.h>

#include <string>
#include <system_error>

namespace stress {
namespace {
namespace channels {

namespace io = blockarc::io;

std::array<int, 2> connected_pair() {
  std::array<int, 2> ends{};
  require(::socketpair(AF_UNIX, SOCK_STREAM, 0, ends.data()) == 0, "descriptors do not leak");
  return ends;
}

io::channel owning_channel(actor& who, int descriptor) {
  io::channel channel = io::channel::stream(descriptor);
  channel.on_cleanup([descriptor, token = who.shared.outstanding.token()] {
    require(::close(descriptor) == 0, "cleanup runs once");
  });
  return channel;
}

void transfer(actor& who) {
  struct progress {
    std::string sent;
    io::data received;
    bool done = false;
  };
  const arc::byref<progress> state;
  state->sent.resize(who.roll.below(who.roll.one_in(8) ? 400'000 : 2000), 'x');
  for (std::size_t at = 0; at < state->sent.size(); at += 61) {
    state->sent[at] = static_cast<char>(who.roll.below(128));
  }
  const auto [near_end, far_end] = connected_pair();
  const io::channel reader = owning_channel(who, near_end);
  const io::channel writer = owning_channel(who, far_end);
  const bool stopped = who.roll.one_in(3);
  reader.set_high_water(500 + who.roll.below(100'000));
  who.shared.owed.add(2);
  reader.read(io::channel::until_end, who.roll.pick(who.shared.lanes).queue,
              [state, stopped, &owed = who.shared.owed, token = who.shared.outstanding.token()](
                  bool done, const io::data& bytes, std::error_code error) {
                require(!std::exchange(state->done, done), "nothing follows done");
                state->received = state->received + bytes;
                if (!done) return;
                const io::data sent{state->sent};
                require(error ? stopped : state->received.size() == sent.size(), "no byte is lost");
                require(state->received == sent.subrange(0, state->received.size()),
                        "bytes arrive in order");
                owed.add(-1);
              });
  writer.write(io::data{state->sent}, who.roll.pick(who.shared.lanes).queue,
               [stopped, &owed = who.shared.owed, token = who.shared.outstanding.token()](
                   bool done, const io::data& /*rest*/, std::error_code error) {
                 require(!error || stopped, "a write to an open peer succeeds");
                 if (done) owed.add(-1);
               });
  writer.close();
  if (stopped) dispatch::queue::global().after(who.roll.moment(), [reader] { reader.stop(); });
}

void watch_descriptor(actor& who) {
  const std::array<int, 2> ends = connected_pair();
  const io::read_source source{who.roll.pick(who.shared.lanes).queue, ends[0]};
  source.on_event([source](std::uint64_t available) {
    require(available == 1, "a reused descriptor gets no stale event");
    source.cancel();
  });
  source.on_cancel([ends, token = who.shared.outstanding.token()] {
    require(::close(ends[0]) == 0 && ::close(ends[1]) == 0, "the cancel handler runs once");
  });
  require(::write(ends[1], "x", 1) == 1, "the socket takes a byte");
  source.activate();
  if (who.roll.one_in(2)) source.cancel();
}

}  // namespace channels
}  // namespace

std::span<const operation> io_operations() {
  static constexpr operation all[] = {channels::transfer, channels::watch_descriptor};
  return all;
}

}  // namespace stress

#else

std::span<const stress::operation> stress::io_operations() { return {}; }

#endif
