// An immutable sequence of bytes, made of shared regions.
#pragma once

#include <blockarc/block/closure.hpp>
#include <blockarc/detail/native_closure.hpp>
#include <blockarc/io/core/arguments.hpp>
#include <blockarc/io/region.hpp>

#include <algorithm>
#include <compare>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <iterator>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {

namespace io {
class contiguous_data;
}

namespace detail {

// Its bytes live as long as the data that it came from.
template <>
inline constexpr bool is_view<io::contiguous_data> = true;

template <class T>
concept byte_like = sizeof(T) == 1 && std::is_trivially_copyable_v<T>;

template <class T>
concept text_like = !std::derived_from<T, io::data> && !std::is_null_pointer_v<T> &&
                    std::convertible_to<const T&, std::string_view>;

/// An array ends at its first null character, if it has one.
template <text_like Text>
std::string_view text_of(const Text& text) {
  if constexpr (std::is_bounded_array_v<Text>) {
    return {text, std::find(std::begin(text), std::end(text), '\0')};
  } else {
    return text;
  }
}

template <class T>
concept byte_sequence = !std::derived_from<T, io::data> && !text_like<T> && requires(const T& all) {
  std::size(all);
  requires byte_like<std::remove_pointer_t<decltype(std::data(all))>>;
};

template <class F, class T>
concept deleter_of = std::move_constructible<F> && (std::invocable<F&, T*, std::size_t> ||
                                                    std::invocable<F&, T*> || std::invocable<F&>);

template <class T, class Deleter>
struct foreign_leaf final : rope_leaf {
  foreign_leaf(T* first, std::size_t count, Deleter& from)
      : memory(first), deleter(detail::own_if_native(std::move(from))) {
    point_at(first, count);
  }
  ~foreign_leaf() override { dispose(deleter, memory, size); }

  template <class F>
  static void dispose(F& with, T* first, std::size_t count) noexcept {
    if constexpr (std::invocable<F&, T*, std::size_t>) {
      with(first, count);
    } else if constexpr (std::invocable<F&, T*>) {
      with(first);
    } else {
      with();
    }
  }

  T* const memory;
  owned_t<Deleter> deleter;
};

struct data_access;

}  // namespace detail

namespace io {

/// A rope: copying, joining and cutting share the bytes. One word. Any number of threads may read
/// one value. An operation that throws std::bad_alloc leaves its operands as they were.
class data {
 public:
  data() noexcept = default;

  /// Copies the bytes of a string, a string_view, a span, an array or a vector.
  template <detail::text_like Text>
  data(const Text& text) : tree_(copy_of(detail::text_of(text))) {}
  template <detail::byte_sequence Bytes>
  data(const Bytes& bytes) : data(std::data(bytes), std::size(bytes)) {}
  data(const void* bytes, detail::byte_count size)
      : tree_(copy_of({static_cast<const char*>(bytes), size.at_most()})) {}

  /// Takes over the container, without a copy.
  template <std::same_as<std::string> String>
  data(String&& text) : tree_(take(std::forward<String>(text))) {}
  template <detail::byte_like Byte>
  data(std::vector<Byte>&& bytes) : tree_(take(std::move(bytes))) {}

  /// Uses `size` bytes of foreign memory, which must not change. `deleter` is called once, with
  /// `(bytes, size)`, `(bytes)` or nothing, by the thread that drops the last use of them; at once
  /// if `size` is 0 or this throws.
  template <class T, detail::deleter_of<T> Deleter>
  data(T* bytes, detail::byte_count size, Deleter deleter) {
    using leaf = detail::foreign_leaf<T, Deleter>;
    detail::scope_exit unused{[&] { leaf::dispose(deleter, bytes, size.at_most()); }};
    if (size.value == 0) return;
    tree_ = make<leaf>(bytes, size.at_most(), deleter);
    unused.dismiss();
  }

  [[nodiscard]] std::size_t size() const noexcept { return tree_ ? tree_->size : 0; }
  [[nodiscard]] bool empty() const noexcept { return !tree_; }

  /// Adding a region at either end takes amortised constant time; any other join, logarithmic.
  /// Throws std::length_error if the size would overflow.
  friend data operator+(const data& first, const data& second) {
    if (second.size() > SIZE_MAX - first.size()) {
      detail::refuse<std::length_error>({"an io::data cannot hold more than SIZE_MAX bytes"});
    }
    return {detail::adopt, detail::concatenate(first.tree_, second.tree_)};
  }
  data& operator+=(const data& more) { return *this = *this + more; }

  /// At most `length` bytes from `offset` on: empty if that is past the end. Takes logarithmic
  /// time, and keeps alive only the regions that it touches.
  [[nodiscard]] data subrange(detail::byte_count offset,
                              detail::byte_count length = SIZE_MAX) const {
    const std::size_t first = offset.at_most(size());
    const std::size_t count = length.at_most(size() - first);
    if (count == size()) return *this;
    if (count == 0) return {};
    return {detail::adopt, detail::slice(tree_, first, first + count)};
  }

  [[nodiscard]] region_range regions() const noexcept { return region_range(tree_); }

  /// Calls `visit(region)` for each region. If it returns a bool, false ends the walk.
  template <std::invocable<region> Visit>
  void regions(Visit&& visit) const {
    detail::visit_runs(detail::rope(tree_), 0, [&](detail::byte_span run) {
      if constexpr (std::same_as<std::invoke_result_t<Visit&, region>, bool>) {
        return visit(region(run));
      } else {
        visit(region(run));
        return true;
      }
    });
  }

  /// The same bytes in one region. Several regions are copied, once: the copy stays with this
  /// value, so a pointer into the result is valid while either of the two lives.
  [[nodiscard]] contiguous_data contiguous() const;

  [[nodiscard]] std::string to_string() const {
    std::string text(size(), '\0');
    detail::copy_bytes(tree_, text.data());
    return text;
  }

  /// By content, as unsigned bytes, however it is divided into regions.
  friend bool operator==(const data& a, const data& b) noexcept {
    return a.size() == b.size() && std::is_eq(a <=> b);
  }
  friend std::strong_ordering operator<=>(const data& a, const data& b) noexcept {
    const std::size_t common = a.tree_ == b.tree_ ? 0 : (std::min)(a.size(), b.size());
    for (std::size_t offset = 0; offset < common;) {
      const detail::byte_span ours = detail::run_at(a.tree_.get(), offset);
      const detail::byte_span theirs = detail::run_at(b.tree_.get(), offset);
      const std::size_t count = (std::min)(ours.size(), theirs.size());
      if (const int order = std::memcmp(ours.data(), theirs.data(), count)) return order <=> 0;
      offset += count;
    }
    return a.size() <=> b.size();
  }
  template <detail::text_like Text>
  friend bool operator==(const data& bytes, const Text& text) noexcept {
    std::string_view rest = detail::text_of(text);
    return bytes.size() == rest.size() &&
           detail::visit_runs(bytes.tree_, 0, [&](detail::byte_span run) {
             return std::exchange(rest, rest.substr(run.size())).starts_with(region(run).view());
           });
  }

 private:
  friend detail::data_access;

  data(detail::adopt_t /*tag*/, detail::rope tree) noexcept : tree_(std::move(tree)) {}

  template <class Container>
  static detail::rope take(Container&& bytes) {
    if (bytes.empty()) return nullptr;
    return make<detail::container_leaf<Container>>(std::forward<Container>(bytes));
  }
  static detail::rope copy_of(std::string_view text) {
    // A string holds the shortest in itself.
    if (text.size() < 16 || text.size() > detail::small_leaf::capacity)
      return take(std::string(text));
    return make<detail::small_leaf>(text.data(), text.size());
  }

  detail::rope tree_;
};

/// A data of at most one region, which is therefore also a range of bytes.
class contiguous_data : public data {
 public:
  contiguous_data() noexcept = default;

  [[nodiscard]] region bytes() const noexcept { return empty() ? region() : regions().front(); }
  [[nodiscard]] const std::byte* data() const noexcept { return bytes().data(); }
  [[nodiscard]] const std::byte* begin() const noexcept { return data(); }
  [[nodiscard]] const std::byte* end() const noexcept { return data() + size(); }
  std::byte operator[](std::size_t index) const noexcept { return data()[index]; }

  [[nodiscard]] std::string_view view() const noexcept { return bytes().view(); }
  operator std::string_view() const noexcept { return view(); }

 private:
  friend io::data;
  explicit contiguous_data(io::data flat) noexcept : io::data(std::move(flat)) {}
};

inline contiguous_data data::contiguous() const {
  return contiguous_data(data(detail::adopt, detail::flattened(tree_)));
}

}  // namespace io

struct detail::data_access {
  static const rope& tree(const io::data& bytes) noexcept { return bytes.tree_; }
  static io::data wrap(rope tree) noexcept { return {adopt, std::move(tree)}; }
};

}  // namespace BLOCKARC_ABI
}  // namespace blockarc
