// The runs of bytes that make up an io::data.
#pragma once

#include <blockarc/io/core/rope.hpp>

#include <cstddef>
#include <iterator>
#include <span>
#include <string_view>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace io {

class data;

/// A span of bytes that also reads as text. Valid while any data that shares the bytes lives.
class region : public std::span<const std::byte> {
 public:
  region() noexcept = default;
  explicit region(std::span<const std::byte> bytes) noexcept : span(bytes) {}

  [[nodiscard]] std::string_view view() const noexcept {
    return {reinterpret_cast<const char*>(data()), size()};
  }
  operator std::string_view() const noexcept { return view(); }
};

/// The regions of a data, in order; none is empty. Keeps the bytes alive.
class region_range {
 public:
  class iterator {
   public:
    using iterator_concept = std::forward_iterator_tag;
    using iterator_category = std::input_iterator_tag;
    using value_type = region;
    using difference_type = std::ptrdiff_t;
    using reference = const region;  // Const, so that `for (auto& each : ...)` binds.
    using pointer = void;

    iterator() noexcept = default;

    reference operator*() const noexcept { return region(detail::leaf_at(tree_, index_)); }
    iterator& operator++() noexcept {
      ++index_;
      return *this;
    }
    iterator operator++(int) noexcept { return {tree_, index_++}; }
    bool operator==(const iterator& other) const noexcept = default;

   private:
    friend region_range;
    iterator(const detail::rope_node* tree, std::size_t index) noexcept
        : tree_(tree), index_(index) {}

    const detail::rope_node* tree_ = nullptr;
    std::size_t index_ = 0;
  };

  [[nodiscard]] iterator begin() const noexcept { return {tree_.get(), 0}; }
  [[nodiscard]] iterator end() const noexcept { return {tree_.get(), size()}; }
  [[nodiscard]] std::size_t size() const noexcept { return tree_ ? tree_->leaves : 0; }
  [[nodiscard]] bool empty() const noexcept { return !tree_; }

  /// The region must exist.
  region operator[](std::size_t index) const noexcept { return *iterator(tree_.get(), index); }
  [[nodiscard]] region front() const noexcept { return (*this)[0]; }
  [[nodiscard]] region back() const noexcept { return (*this)[size() - 1]; }

 private:
  friend class data;
  explicit region_range(detail::rope tree) noexcept : tree_(std::move(tree)) {}

  detail::rope tree_;
};

}  // namespace io
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
