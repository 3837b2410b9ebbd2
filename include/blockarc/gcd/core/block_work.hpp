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
    if (!cancelled.load(std::memory_order_acquire)) body_();
  }

  const bool barrier;
  const disposal stands_for;
  const strong<group_state> first_run = make<group_state>();
  std::atomic<bool> cancelled{false};  // Stored with release and loaded with acquire.

 private:
  void finish() noexcept {
    if (!finished_.exchange(true, std::memory_order_relaxed)) first_run->leave();
  }

  const Block<void()> body_;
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

#ifdef __BLOCKS__
using native_task = void (^)();

/// The one capture of a native block that has work behind it.
struct work_mark {
  const void* process;  // No other block captures this address.
  strong<block_work> work;
};

inline native_task block_for(strong<block_work> work, std::type_identity<native_task> /*kind*/) {
  const work_mark mark{&this_process(), std::move(work)};
  return manual_copy(^{
    mark.work->run();
  });
}

// The Blocks ABI fixes this header. The captures follow it, and the size covers both.
inline block_work* native_work(native_task block) noexcept {
  struct block_header {
    void* isa;
    int flags;
    int reserved;
    void* invoke;
    const unsigned long* descriptor;  // A reserved word, and then the size.
  };
  const auto* bytes = static_cast<const std::byte*>((const void*)block);
  const unsigned long* descriptor = nullptr;
  std::memcpy(&descriptor, bytes + offsetof(block_header, descriptor), sizeof descriptor);
  if (descriptor[1] != sizeof(block_header) + sizeof(work_mark)) return nullptr;
  const void* first_capture = nullptr;
  std::memcpy(&first_capture, bytes + sizeof(block_header), sizeof first_capture);
  if (first_capture != &this_process()) return nullptr;
  return reinterpret_cast<const work_mark*>(bytes + sizeof(block_header))->work.get();
}
#endif

/// Null unless dispatch_block_create() made `f`.
template <class F>
block_work* work_behind([[maybe_unused]] const F& f) noexcept {
#ifdef __BLOCKS__
  if constexpr (std::is_same_v<F, native_task>) return f != nullptr ? native_work(f) : nullptr;
#endif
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
