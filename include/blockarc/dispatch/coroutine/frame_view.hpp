// Shows a coroutine's frame to find_cycles(), under BLOCKARC_DIAGNOSTICS.
//
// A frame is not an object, so an object stands in for it, and claims the handles that lie in it.
// Whatever keeps the coroutine from ending holds a handle to that view.
#pragma once

#include <blockarc/arc/strong.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

#if BLOCKARC_DETAIL_DIAGNOSTICS

struct frame_view final : object {
  struct word {
    ~word() {}  // NOLINT(modernize-use-equals-default): a visitor skips what is trivial.
    void* bits;
  };

  frame_view(std::uintptr_t address, std::size_t bytes) noexcept : start(address), size(bytes) {}

  void visit_references(debug::visitor& visit) const {
    const std::size_t words = size.load(std::memory_order_relaxed) / sizeof(word);
    for (std::size_t index = 0; index < words; ++index) visit(pointer_at<word>(start)[index]);
  }

  const std::uintptr_t start;
  std::atomic<std::size_t> size;  // 0 once the frame has gone.
};

/// In a frame, it shows memory outside as a part of that frame.
class frame_annex {
 public:
  frame_annex(const void* start, std::size_t size)
      : view_(make<frame_view>(address_of(start), size)) {}
  frame_annex(frame_annex&&) noexcept = default;
  ~frame_annex() {
    if (view_) view_->size.store(0, std::memory_order_relaxed);
  }

 private:
  strong<frame_view> view_;
};

namespace exposed {

/// A base of a promise.
class viewed_frame {
 public:
  viewed_frame(const viewed_frame&) = delete;
  viewed_frame& operator=(const viewed_frame&) = delete;

  // Only operator new is told where the frame ends.
  static void* operator new(std::size_t size) {
    void* memory = ::operator new(size);
    newest() = {address_of(memory), size};
    return memory;
  }
  static void operator delete(void* memory) noexcept { ::operator delete(memory); }

  [[nodiscard]] id view() const noexcept { return view_; }

 protected:
  viewed_frame() {
    const auto [start, size] = std::exchange(newest(), {});
    const bool allocated = address_of(this) - start < size;  // The compiler may do without.
    view_ = detail::detach(make<frame_view>(start, allocated ? size : 0));
  }

  ~viewed_frame() {
    view_->size.store(0, std::memory_order_relaxed);
    release_object(view_);
  }

 private:
  static std::pair<std::uintptr_t, std::size_t>& newest() noexcept {
    static constinit thread_local std::pair<std::uintptr_t, std::size_t> allocation;
    return allocation;
  }

  frame_view* view_;  // Retained. A handle here would look like a cycle.
};

}  // namespace exposed

#else

struct frame_annex {
  frame_annex(const void* /*start*/, std::size_t /*size*/) noexcept {}
};

namespace exposed {
class viewed_frame {};
}  // namespace exposed

#endif

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
