// A descriptor while the library has control of it, shared by all its channels and one-off calls.
//
// Each C channel has an io::channel of its own. What spans them is here, on a private serial queue:
//
//   held_ (behind a barrier) -> a line -> an io::channel -> report()
//
// A file has one line, since its reads and writes share a position, and anything else has one for
// each direction.
// A line serves one io::channel at a time, so transfers keep their order across channels. Reports
// arrive on the private queue and are passed on, so no handler of the program holds up a transfer.
//
// Open channels, requests and handlers on their way each have a count. When the last has gone, a
// file that was opened here is closed, and the cleanup handlers are submitted.
#pragma once

#include <blockarc/arc/weak.hpp>
#include <blockarc/gcd/core/support.hpp>
#include <blockarc/io/channel.hpp>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <list>
#include <map>
#include <optional>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct path_to_open {
  std::string path;
  int flags;
  unsigned mode;
};

/// One channel's way to the descriptor.
struct io_route final : object {
  explicit io_route(bool with_offsets) noexcept : random(with_offsets) {}

  const bool random;
  std::atomic<bool> stopped{false};
  std::optional<io::channel> channel;  // The private queue's. Made by the first transfer.
};

struct io_request {
  operation_kind action = operation_kind::barrier;
  strong<io_route> route{};
  std::uint64_t offset = 0;
  std::size_t length = 0;
  io::data bytes{};
  delivery_policy policy{};
  /// Called on the private queue. A barrier's is called once, and arranges for end_barrier().
  Block<void(bool done, io::data bytes, int error)> report{};
};

class shared_descriptor final : public object {
 public:
  /// A number may come to mean another file while a channel that nobody closed still has it.
  using identity = std::tuple<int, dev_t, ino_t>;

  struct table {
    spin_lock lock;
    std::map<identity, weak<shared_descriptor>> entries;
  };

  shared_descriptor(table& home, identity key, mode_t mode)
      : number_(std::get<0>(key)), home_(&home), key_(std::move(key)), mode_(mode) {
    if (S_ISSOCK(mode)) socket_.emplace(number(), std::get<2>(key_));
  }
  /// `mode` is that of the file which the path names now, or will create.
  shared_descriptor(path_to_open where, mode_t mode) : path(std::move(where)), mode_(mode) {}

  ~shared_descriptor() override {
    if (home_ != nullptr) {
      const no_switching still;
      const spin_guard guard{home_->lock};
      const auto found = home_->entries.find(key_);
      if (found != home_->entries.end() && found->second.expired()) home_->entries.erase(found);
    }
    opened_.reset();
    for (const auto& [queue, handler] : cleanups_) {
      post_or_run(*queue, [call = handler] { call(0); });
    }
  }

  static strong<shared_descriptor> of(int number, const struct stat& status) {
    // A forked child starts with a table of its own.
    auto& home = immortal<table>(key_number(c_key::descriptor_tables, this_process().generation));
    const identity key{number, status.st_dev, status.st_ino};
    strong<shared_descriptor> found;  // Outlives the guard, since the destructor takes the lock.
    const no_switching still;
    const spin_guard guard{home.lock};
    weak<shared_descriptor>& entry = home.entries[key];
    found = entry.lock();
    if (!found) entry = found = make<shared_descriptor>(home, key, status.st_mode);
    return found;
  }

  /// -1 while a path has not been opened.
  [[nodiscard]] int number() const noexcept { return number_.load(std::memory_order_acquire); }

  /// Opens the path now, if there is one.
  int opened_number() {
    while (queue_.sync([this] { return open(); }) == not_yet) ::poll(nullptr, 0, 1);
    return number();
  }

  /// `handler` gets 0: if the path cannot be opened, it is the operations that are told.
  void at_end(queue_state& queue, Block<void(int)> handler) {
    cleanup added{queue_pin(queue), std::move(handler)};
    const spin_guard guard{cleanup_lock_};
    cleanups_.push_back(std::move(added));
  }

  void submit(io_request request) {
    request_list added;
    added.push_back(std::move(request));
    on_queue([this, added = std::move(added)]() mutable { held_.splice(held_.end(), added); });
  }

  void stop(const strong<io_route>& route) {
    route->stopped.store(true, std::memory_order_relaxed);
    on_queue([this, route] {
      if (route->channel) route->channel->stop();
      for (request_list* each : {&lines_[0].waiting, &lines_[1].waiting, &held_}) {
        each->remove_if([&](const io_request& request) {
          if (request.route != route || request.action == operation_kind::barrier) return false;
          request.report(true, request.bytes, ECANCELED);
          return true;
        });
      }
    });
  }

  void end_barrier() {
    on_queue([this] { in_barrier_ = false; });
  }

  const std::optional<path_to_open> path;

 private:
  using request_list = std::list<io_request>;
  using cleanup = std::pair<queue_pin, Block<void(int)>>;

  static constexpr int not_yet = -1;  // From open().

  struct line {
    request_list waiting;
    const io_route* served = nullptr;
    std::size_t under_way = 0;
  };

  template <class Change>
  void on_queue(Change change) {
    post_to(handle_access::state(queue_),
            [alive = strong<shared_descriptor>(this), change = std::move(change)]() mutable {
              change();
              alive->advance();
            });
  }

  void advance() {
    for (line& each : lines_) serve(each);
    while (!held_.empty() && !in_barrier_) {
      const operation_kind action = held_.front().action;
      if (action == operation_kind::barrier) return begin_barrier();
      line& chosen = lines_[action == operation_kind::write && !is_disk_file(mode_) ? 1 : 0];
      chosen.waiting.splice(chosen.waiting.end(), held_, held_.begin());
      serve(chosen);
    }
  }

  void begin_barrier() {
    for (const line& each : lines_) {
      if (each.under_way != 0 || !each.waiting.empty()) return;
    }
    if (open_for(held_.front()) == not_yet) return;
    in_barrier_ = true;
    held_.front().report(true, {}, 0);
    held_.pop_front();
  }

  void serve(line& from) {
    for (; !from.waiting.empty(); from.waiting.pop_front()) {
      const io_request& next = from.waiting.front();
      if (from.under_way != 0 && from.served != next.route.get()) return;
      int error = open_for(next);
      if (error == not_yet) return;
      if (error == 0) attempt([&] { start(from, next); }, [&] { error = errno_of_exception(); });
      if (error != 0) next.report(true, next.bytes, error);
    }
  }

  void start(line& from, const io_request& request) {
    std::optional<io::channel>& channel = request.route->channel;
    if (!channel) {
      channel =
          request.route->random ? io::channel::random(number()) : io::channel::stream(number());
    }
    if (request.policy.interval != end_of_time) {
      this_runtime().timers(clock_kind::steady).ensure_thread();
    }
    channel_state& state = *handle_access::state(*channel).state;
    state.change_policy([&](delivery_policy& policy) { policy = request.policy; });
    state.submit(request.action, request.offset, request.length, request.bytes,
                 handle_access::state(queue_),
                 [alive = strong<shared_descriptor>(this), &from, route = request.route,
                  report = request.report](bool done, io::data bytes, std::error_code error) {
                   report(done, std::move(bytes), error.value());
                   if (!done) return;
                   --from.under_way;
                   alive->advance();
                 });
    from.served = request.route.get();
    ++from.under_way;
  }

  /// As open(). After `not_yet`, advance() is called again in a while.
  int open_for(const io_request& request) noexcept {
    if (request.route->stopped.load(std::memory_order_relaxed)) return ECANCELED;
    int error = open();
    if (error != not_yet || retry_due_) return error;
    attempt(
        [&] {
          queue_.after(retry_delay_, [alive = strong<shared_descriptor>(this)] {
            alive->retry_due_ = false;
            alive->advance();
          });
          retry_due_ = true;
          retry_delay_ = (std::min)(2 * retry_delay_, std::chrono::milliseconds(16));
        },
        [&] { error = errno_of_exception(); });
    return error;
  }

  /// Returns 0, an errno value, or `not_yet` where open(2) would wait, and so could not be stopped:
  /// for the reader of a FIFO, or for a lease to be given up.
  int open() noexcept {
    if (!path || opened_ || open_error_ != 0) return open_error_;
    const bool patient = (path->flags & O_NONBLOCK) == 0;
    const int descriptor = open_path(path->path, path->flags | O_NONBLOCK, path->mode);
    if (const int error = errno; descriptor < 0) {
      if (patient && (would_block(error) || (error == ENXIO && S_ISFIFO(mode_)))) return not_yet;
      return open_error_ = error;
    }
    if (patient) set_nonblocking(descriptor, false);
    opened_.reset(descriptor);
    number_.store(descriptor, std::memory_order_release);  // Pairs with number().
    return 0;
  }

  std::atomic<int> number_{-1};
  table* const home_ = nullptr;
  const identity key_;
  const mode_t mode_;
  std::optional<connection> socket_;  // Keeps a failure on record between one-off calls.
  const dispatch::queue queue_ = dispatch::queue::serial("blockarc.gcd.io");

  spin_lock cleanup_lock_;
  std::vector<cleanup> cleanups_;

  // The private queue's own.
  request_list held_;
  line lines_[2];
  bool in_barrier_ = false;
  owned_descriptor opened_;
  int open_error_ = 0;
  bool retry_due_ = false;
  std::chrono::milliseconds retry_delay_{1};
};

/// Attached to a C++ channel that was made from a C one.
struct descriptor_hold {
  explicit descriptor_hold(id held) noexcept : control(std::move(held)) {}

  const id control;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
