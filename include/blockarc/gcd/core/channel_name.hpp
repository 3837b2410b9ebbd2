// What a dispatch_io_t points to, and how the library's reports become those that C expects.
#pragma once

#include <blockarc/gcd/core/descriptor.hpp>
#include <blockarc/gcd/data.hpp>

#include <atomic>
#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

using c_io_handler = Block<void(bool, dispatch_data_s*, int)>;

/// Carries the reports of one operation to its handler, one at a time.
class io_courier final : public object {
 public:
  /// `channel` and `control` are kept until the last call has returned.
  io_courier(const io_request& request, queue_state& queue, c_io_handler handler, id channel,
             id control)
      : control_(std::move(control)),
        channel_(std::move(channel)),
        reading_(request.action == operation_kind::read),
        unread_(request.length),
        indirect_(!queue.runs_alone(false) || queue.role() == queue_role::global),
        queue_(way_to(queue, indirect_)),
        handler_(std::move(handler)) {}

  /// A read's failure comes with NULL and its end of input with no bytes, each in a call of its
  /// own. A write's success comes with NULL.
  void report(bool done, io::data bytes, int error) {
    if (!reading_)
      return send(done, done && error == 0 ? std::nullopt : std::optional(bytes), error);
    unread_ -= bytes.size();
    if (!done || (error == 0 && unread_ == 0)) return send(done, std::move(bytes), 0);
    if (!bytes.empty()) send(false, std::move(bytes), 0);
    send(true, error == 0 ? std::optional(io::data()) : std::nullopt, error);
  }

 private:
  static queue_pin way_to(queue_state& queue, bool indirect) {
    if (!indirect) return queue_pin(queue);
    return queue_pin(handle_access::state(
        dispatch::queue::serial(queue.label(), handle_access::wrap<dispatch::queue>(queue))));
  }

  void send(bool done, std::optional<io::data> bytes, int error) {
    post_to(*queue_, [courier = strong<io_courier>(this), done, bytes = std::move(bytes), error] {
      const lent_data lent{bytes ? dispatch_data_s::create(*bytes) : nullptr};
      const auto call = [&] { courier->handler_(done, lent.get(), error); };
      courier->indirect_ ? call_as_target(call) : call();
      if (done) courier->handler_.reset();
    });
  }

  const id control_;
  const id channel_;
  const bool reading_;
  std::size_t unread_;
  const bool indirect_;  // The handler's queue is concurrent, so a serial one stands before it.
  const queue_pin queue_;
  c_io_handler handler_;
};

/// What a new channel gets: control of a descriptor, or the reason why not.
struct channel_basis {
  strong<shared_descriptor> control{};
  std::uint64_t origin = 0;  // Where offsets count from.
  int error = 0;
};

inline int unsuitable(mode_t mode, bool random) noexcept {
  if (S_ISDIR(mode)) return EISDIR;
  return random && (S_ISFIFO(mode) || S_ISSOCK(mode)) ? ESPIPE : 0;
}

inline channel_basis basis_for(int descriptor, bool random) {
  struct stat status{};
  if (::fstat(descriptor, &status) != 0) return {.error = errno};
  if (const int error = unsuitable(status.st_mode, random)) return {.error = error};
  const off_t origin = random ? ::lseek(descriptor, 0, SEEK_CUR) : 0;
  if (origin < 0) return {.error = errno};
  return {shared_descriptor::of(descriptor, status), static_cast<std::uint64_t>(origin)};
}

inline channel_basis basis_for(path_to_open where, bool random) {
  struct stat status{};
  const bool exists = ::stat(where.path.c_str(), &status) == 0;
  int error = exists ? unsuitable(status.st_mode, random) : errno;
  if (!exists && (where.flags & O_CREAT) != 0) {  // Whether it can be made is for open() to say.
    const std::string parent = where.path.substr(0, where.path.rfind('/'));
    error = parent.empty() || ::stat(parent.c_str(), &status) == 0 ? 0 : errno;
  }
  if (error != 0) return {.error = error};
  return {make<shared_descriptor>(std::move(where), exists ? status.st_mode : mode_t{S_IFREG})};
}

namespace exposed {

/// Lives in a box, which its C references and its operations each have a count of. So a handler
/// may go on using a channel that the program has released.
class dispatch_io_s final : public dispatch_object_s {
 public:
  dispatch_io_s(channel_basis basis, bool random)
      : route_(make<io_route>(random)),
        origin_(basis.origin),
        control_(std::move(basis.control)),
        error_(basis.error) {}

  static dispatch_io_s* create(channel_basis basis, bool random, queue_state& queue,
                               Block<void(int)> cleanup) {
    const auto made = make<box<dispatch_io_s>>(std::in_place, basis, random);
    if (cleanup && basis.control) {
      basis.control->at_end(queue, std::move(cleanup));
    } else if (cleanup) {
      post_to(queue, [cleanup, error = basis.error] { cleanup(error); });
    }
    made->value.box_ = made.get();
    made->value.add_reference();
    return &made->value;
  }

  /// What the channel has now. A closed one has only ECANCELED.
  [[nodiscard]] channel_basis basis() {
    const spin_guard guard{lock_};
    return {control_, origin_, error_};
  }

  void transfer(io_request request, queue_state& queue, c_io_handler handler) {
    or_abort([&] { prepare_to_accept(queue); });
    channel_basis now;
    {
      const spin_guard guard{lock_};
      now = {control_, origin_, error_};
      request.policy = policy_;
    }
    const auto courier = make<io_courier>(request, queue, std::move(handler), box_, now.control);
    if (!now.control) return courier->report(true, request.bytes, now.error);
    request.route = route_;
    request.offset += now.origin;
    request.report = [courier](bool done, io::data bytes, int error) {
      courier->report(done, std::move(bytes), error);
    };
    now.control->submit(std::move(request));
  }

  /// On a closed channel it still waits for what is pending.
  void barrier(Block<void()> body) {
    const id alive = box_;
    const strong<shared_descriptor> control = last_control_.lock();
    if (!control) return post_to(*target(), std::move(body));
    const bool open = static_cast<bool>(basis().control);
    const auto run = [this, alive, control, open, body = std::move(body)] {
      in_open_barrier_.store(open, std::memory_order_relaxed);
      const scope_exit done{[&] {
        in_open_barrier_.store(false, std::memory_order_relaxed);
        control->end_barrier();
      }};
      body();
    };
    control->submit({.route = route_,
                     .report = [this, run](bool /*done*/, const io::data& /*bytes*/,
                                           int /*error*/) { post_to(*target(), run); }});
  }

  void close(bool stop) {
    const id alive = box_;
    strong<shared_descriptor> control;
    {
      const spin_guard guard{lock_};
      control.swap(control_);
      if (control) error_ = ECANCELED;
    }
    if (!control) control = last_control_.lock();
    if (stop && control) control->stop(route_);
  }

  /// A barrier comes before a later close, and so still has the descriptor.
  [[nodiscard]] int descriptor() {
    const bool before_close = in_open_barrier_.load(std::memory_order_relaxed);
    const strong<shared_descriptor> control = before_close ? last_control_.lock() : basis().control;
    return control ? control->number() : -1;
  }

  template <class Change>
  void change_policy(Change apply) noexcept {
    const spin_guard guard{lock_};
    apply(policy_);
  }

  [[nodiscard]] bool random() const noexcept { return route_->random; }
  [[nodiscard]] std::string description() const override { return "a channel"; }

 private:
  void hold() noexcept override { retain_object(box_); }
  void let_go() noexcept override { release_object(box_); }

  object* box_ = nullptr;
  const strong<io_route> route_;
  const std::uint64_t origin_;
  std::atomic<bool> in_open_barrier_{false};

  spin_lock lock_;                     // Guards this group.
  strong<shared_descriptor> control_;  // Null once closed.
  int error_;
  // Programs count on a small read coming in one piece.
  delivery_policy policy_{.low_water = std::size_t{1} << 20};

  const weak<shared_descriptor> last_control_ = control_;
};

}  // namespace exposed

/// dispatch_read and dispatch_write. The handler waits until the descriptor is given back.
inline void transfer_once(int descriptor, io_request request, queue_state& queue,
                          Block<void(dispatch_data_s*, int)> handler) {
  or_abort([&] { prepare_to_accept(queue); });
  const bool reading = request.action == operation_kind::read;
  const auto call_with = [reading, handler = std::move(handler)](io::data bytes, int error) {
    return [=](int /*cleanup_error*/) {
      const lent_data lent{reading || error != 0 ? dispatch_data_s::create(bytes) : nullptr};
      handler(lent.get(), error);
    };
  };
  const channel_basis basis = basis_for(descriptor, false);
  if (!basis.control) {
    return post_to(queue, [call = call_with(request.bytes, basis.error)] { call(0); });
  }
  request.route = make<io_route>(false);
  request.policy = {.low_water = SIZE_MAX, .only_available = reading};
  request.report = [reading, call_with, control = basis.control, target = queue_pin(queue),
                    all = io::data()](bool done, io::data bytes, int error) mutable {
    all = reading ? all + bytes : bytes;
    if (done) control->at_end(*target, call_with(std::exchange(all, {}), error));
  };
  basis.control->submit(std::move(request));
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
