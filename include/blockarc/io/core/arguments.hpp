// Parameter types that take each usual spelling of a size or a path.
#pragma once

#include <blockarc/detail/config.hpp>

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <string>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// A length or an offset, of any integer type. A negative one is huge, as it is for std::size_t.
struct byte_count {
  template <std::convertible_to<std::uint64_t> Integer>
  constexpr byte_count(const Integer& count) noexcept : value(static_cast<std::uint64_t>(count)) {}

  [[nodiscard]] constexpr std::size_t at_most(std::size_t limit = SIZE_MAX) const noexcept {
    return value < limit ? static_cast<std::size_t>(value) : limit;
  }

  std::uint64_t value;
};

/// A string of any kind, or a std::filesystem::path.
struct path_name {
  template <class Path>
    requires std::constructible_from<std::string, const Path&>
  path_name(const Path& path) : text(path) {}

  std::string text;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
