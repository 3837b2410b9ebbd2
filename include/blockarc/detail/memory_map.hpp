// Where the calling thread's stack and the program's static variables are, and reading memory
// that belongs to others. Where the system does not tell, there are none.
#pragma once

#include <blockarc/detail/address_table.hpp>
#include <blockarc/detail/elf.hpp>
#include <blockarc/detail/stack_room.hpp>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#if defined(__SANITIZE_ADDRESS__)
#define BLOCKARC_DETAIL_FAKE_STACKS
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define BLOCKARC_DETAIL_FAKE_STACKS
#endif
#endif
#ifdef BLOCKARC_DETAIL_FAKE_STACKS
#include <sanitizer/asan_interface.h>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

inline constexpr std::size_t word_size = sizeof(void*);

/// The sanitizers look away: the word may be padding, or another thread may be changing it.
#if defined(__GNUC__)
__attribute__((no_sanitize("address", "thread"), noinline))
#endif
inline std::uintptr_t
read_word(std::uintptr_t address) noexcept {
  return *pointer_at<const volatile std::uintptr_t>(address);
}

/// Clears what earlier calls have left below the caller's frame, where the next would expose it.
#if defined(__GNUC__)
__attribute__((no_sanitize("address", "thread"), noinline))
#endif
inline void
wipe_dead_frames() noexcept {
  [[maybe_unused]] volatile std::uintptr_t words[1024];
  for (volatile std::uintptr_t& each : words) each = 0;
}

struct extent {
  std::uintptr_t start = 0;
  std::size_t size = 0;

  [[nodiscard]] std::uintptr_t end() const noexcept { return start + size; }
  [[nodiscard]] bool has(std::uintptr_t address) const noexcept { return address - start < size; }
};

/// Where AddressSanitizer may keep the calling thread's locals; otherwise null.
inline void* this_fake_stack() noexcept {
#ifdef BLOCKARC_DETAIL_FAKE_STACKS
  return __asan_get_current_fake_stack();
#else
  return nullptr;
#endif
}

/// Adds the frames of a fake stack that the words of its thread's `real` one point to.
inline void add_fake_frames([[maybe_unused]] void* fake, [[maybe_unused]] extent real,
                            [[maybe_unused]] std::vector<extent>& frames) {
#ifdef BLOCKARC_DETAIL_FAKE_STACKS
  for (auto at = real.start; fake != nullptr && at + word_size <= real.end(); at += word_size) {
    void* first = nullptr;
    void* last = nullptr;
    const auto is_it = [&](extent each) { return each.has(address_of(first)); };
    if (__asan_addr_is_in_fake_stack(fake, pointer_at<void>(read_word(at)), &first, &last) !=
            nullptr &&
        std::none_of(frames.begin(), frames.end(), is_it)) {
      frames.push_back({address_of(first), address_of(last) - address_of(first)});
    }
  }
#endif
}

class memory_map {
 public:
  memory_map() = default;

  /// `innermost` is where the frames that are of interest begin.
  explicit memory_map(std::uintptr_t innermost) {
    find_modules();
    find_stack(innermost);
  }

  [[nodiscard]] bool is_complete() const noexcept { return !images_.empty() && !frames_.empty(); }

  /// What the executable's symbols are relative to.
  [[nodiscard]] std::uintptr_t load_address() const noexcept { return load_address_; }

  /// Whether it is in the code, the constants or the variables of any module.
  [[nodiscard]] bool is_static(std::uintptr_t address) const noexcept {
    return any_has(images_, address);
  }

  [[nodiscard]] bool is_local(std::uintptr_t address) const noexcept {
    return any_has(frames_, address);
  }

  /// The executable's static ones, and its thread-local ones of the calling thread.
  [[nodiscard]] std::span<const extent> variables() const noexcept {
    return std::span{variables_}.first(in_executable_);
  }

  /// Another thread may unload these at any time.
  [[nodiscard]] std::span<const extent> variables_of_libraries() const noexcept {
    return std::span{variables_}.subspan(in_executable_);
  }

  [[nodiscard]] const std::vector<extent>& frames() const noexcept { return frames_; }

 private:
  static constexpr std::size_t most_segments = 8192;

  static bool any_has(const std::vector<extent>& all, std::uintptr_t address) noexcept {
    return std::any_of(all.begin(), all.end(), [&](extent each) { return each.has(address); });
  }

  void find_modules() {
#if defined(__linux__)
    // Nothing may throw under the loader's lock.
    images_.reserve(most_segments);
    variables_.reserve(most_segments);
    for_each_module(
        [](elf_module* loaded, std::size_t /*size*/, void* erased) {
          auto& map = *static_cast<memory_map*>(erased);
          const bool is_executable = map.images_.empty();
          map.add_segments(*loaded);
          if (is_executable) {
            map.load_address_ = loaded->base;
            map.in_executable_ = map.variables_.size();
          }
          return 0;
        },
        this);
#endif
  }

#if defined(__linux__)
  void add_segments(const elf_module& loaded) noexcept {
    for (const elf_segment& segment : std::span{loaded.segments, loaded.segment_count}) {
      if (images_.size() + variables_.size() + 2 > most_segments) return;
      if (segment.type == elf_segment::loaded && (segment.flags & elf_segment::readable) != 0) {
        images_.push_back({loaded.base + segment.address, segment.size});
        if ((segment.flags & elf_segment::writable) != 0) variables_.push_back(images_.back());
      } else if (segment.type == elf_segment::thread_local_image &&
                 loaded.thread_locals != nullptr) {
        variables_.push_back({address_of(loaded.thread_locals), segment.size});
      }
    }
  }
#endif

  void find_stack(std::uintptr_t here) {
    const stack_extent whole = running_stack(this_thread());
    if (whole.top - here >= whole.size) return;  // On a fiber of the program's.
    frames_.push_back({here, whole.top - here});
    add_fake_frames(this_fake_stack(), frames_.front(), frames_);
  }

  std::vector<extent> images_;
  std::vector<extent> variables_;
  std::vector<extent> frames_;
  std::size_t in_executable_ = 0;  // How many of `variables_`.
  std::uintptr_t load_address_ = 0;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
