// What dispatch_block_create() puts behind a block, and how it is found again from the block.
#pragma once

#include <blockarc/dispatch/core/group_state.hpp>
#include <blockarc/gcd/core/c_block.hpp>

#include <atomic>
#include <cstddef>
#include <cstring>
#include <string_view>
#include <type_traits>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// What a block stands for, if it is one of the DISPATCH_DATA_DESTRUCTOR constants.
enum class disposal : unsigned char { none, free, unmap };

/// Unlike a work_item, it may run many times, and a cancelled one still has to get its turn.
class block_work final : public object {
 public:
  block_work(Block<void()> body, bool is_barrier, disposal meaning = disposal::none)
      : barrier(is_barrier), stands_for(meaning), body_(std::move(body)) {
    first_run->enter();
  }
  ~block_work() override { finish(); }

  void run() {
    const strong<block_work> alive = this;  // The body may release its own block.
    const scope_exit done{[this] { finish(); }};
    if (!cancelled()) body_();
  }

  /// For the first run to end, or be skipped. False if the time ran out.
  [[nodiscard]] bool wait(deadline limit) const {
    return or_abort([&] { return first_run->wait(limit); });
  }

  // Release and acquire, so that what came before a cancellation is seen by whoever sees that.
  void cancel() noexcept { cancelled_.store(true, std::memory_order_release); }
  [[nodiscard]] bool cancelled() const noexcept {
    return cancelled_.load(std::memory_order_acquire);
  }

  const bool barrier;
  const disposal stands_for;
  const strong<group_state> first_run = make<group_state>();

 private:
  void finish() noexcept {
    if (!finished_.exchange(true, std::memory_order_relaxed)) first_run->leave();
  }

  const Block<void()> body_;
  std::atomic<bool> cancelled_{false};
  std::atomic<bool> finished_{false};
};

/// With one count for Block_release.
inline c_block<void()> block_for(strong<block_work> work,
                                 std::type_identity<c_block<void()>> /*kind*/) {
  const Block<void()> block = [work] { work->run(); };
  attached<block_work*>(detail::peek(block), key_number(c_key::block_work), work.get());
  add_copy(detail::peek(block));
  return block;
}

/// How the Blocks ABI starts every native block. The captures follow.
struct block_header {
  void* isa;
  int flags;
  int reserved;
  void (*invoke)();        // Takes the block, and then the block's own arguments.
  const void* descriptor;  // A reserved word, and then the size of the header with the captures.
};

/// A native block, as a compiler that has none can hold it.
struct block_address {
  explicit operator bool() const noexcept { return address != nullptr; }

  // Copied out, since the bytes are an object of the compiler's own type.
  [[nodiscard]] block_header header() const noexcept {
    block_header copy;
    std::memcpy(&copy, address, sizeof copy);
    return copy;
  }

  const void* address;
};

/// The one capture of a native block that has work behind it.
struct work_mark {
  const void* process;  // No other block captures this address.
  strong<block_work> work;
};

inline block_work* native_work(block_address block) noexcept {
  if (!block) return nullptr;
  const unsigned long size = static_cast<const unsigned long*>(block.header().descriptor)[1];
  if (size != sizeof(block_header) + sizeof(work_mark)) return nullptr;
  const auto* captures = static_cast<const std::byte*>(block.address) + sizeof(block_header);
  const void* first_capture = nullptr;
  std::memcpy(&first_capture, captures, sizeof first_capture);
  if (first_capture != &this_process()) return nullptr;
  return reinterpret_cast<const work_mark*>(captures)->work.get();
}

#ifdef __BLOCKS__
using native_task = void (^)();

inline native_task block_for(strong<block_work> work, std::type_identity<native_task> /*kind*/) {
  const work_mark mark{&this_process(), std::move(work)};
  return manual_copy(^{
    mark.work->run();
  });
}
#endif

/// Null unless dispatch_block_create() made `f`.
template <class F>
block_work* work_behind([[maybe_unused]] const F& f) noexcept {
#ifdef __BLOCKS__
  if constexpr (std::is_same_v<F, native_task>) {
    return native_work({BLOCKARC_DETAIL_BRIDGE(const void*, f)});
  }
#endif
  if constexpr (std::is_base_of_v<block_address, F>) return detail::native_work(f);
  if constexpr (std::is_base_of_v<Block<void()>, F>) {
    if (const object* body = detail::peek<Block<void()>>(f)) {
      if (auto* found = attached_if_any<block_work*>(body, key_number(c_key::block_work))) {
        return *found;
      }
    }
  }
  return nullptr;
}

template <class F>
bool is_barrier_block(const F& f) noexcept {
  const block_work* work = detail::work_behind(f);
  return work != nullptr && work->barrier;
}

template <class F>
block_work& required_work(const F& f, std::string_view caller) noexcept {
  block_work* work = detail::work_behind(f);
  if (work == nullptr) fatal({caller, " needs a block that dispatch_block_create made"});
  return *work;
}

template <class F>
void notify_on(group_state& group, queue_state& queue, F&& f, std::string_view caller,
               site at = {}) {
  detail::require_callable(f, caller);
  or_abort([&] {
    group.check_usable();
    prepare_to_accept(queue);
  });
  const bool barrier = detail::is_barrier_block(f);
  auto* item = detail::make_task<addressed_task>(std::forward<F>(f), at);
  item->barrier = barrier;
  item->destination = queue_pin(queue);
  group.notify(item);
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
