// Where an open file is by now, as /proc tells it.
#pragma once

#include <blockarc/io/core/system.hpp>

#include <cstddef>
#include <functional>
#include <string_view>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Names are kept as digests, so that asking needs no memory.
struct file_place {
  static std::size_t digest(std::string_view text) noexcept {
    return std::hash<std::string_view>{}(text);
  }

  /// Without /proc, every file is in the same place.
  static file_place of(int descriptor) noexcept {
    char text[4096];
    const ssize_t length = ::readlink(descriptor_path(descriptor).text, text, sizeof text - 1);
    if (length <= 0 || text[0] != '/') return {};
    text[length] = '\0';
    std::string_view path = text;
    file_place found;
    struct stat status{};
    constexpr std::string_view mark = " (deleted)";  // Which could also be a part of its name.
    found.unlinked = path.ends_with(mark) && ::lstat(text, &status) != 0;
    if (found.unlinked) path.remove_suffix(mark.size());
    const std::size_t start_of_name = path.rfind('/') + 1;
    found.name = digest(path.substr(start_of_name));
    found.parent_path = digest(path.substr(0, start_of_name));
    text[start_of_name] = '\0';
    if (::stat(text, &status) == 0) found.parent = status.st_ino;
    return found;
  }

  /// Moving a directory above it changes the parent's path, but not the parent.
  [[nodiscard]] bool is_elsewhere_than(const file_place& other) const noexcept {
    return name != other.name || (parent_path != other.parent_path && parent != other.parent);
  }

  std::size_t name = 0;
  std::size_t parent_path = 0;
  ino_t parent = 0;
  bool unlinked = false;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
