// Whether four words are a std::function that keeps its callable on the heap.
//
// In libstdc++ they look the same as those of one that keeps `[this]` inside itself, and only its
// manager function knows the difference. Calling a word is safe once the executable's symbol table
// has said that it is such a function. Where there is no table, the answer is no.
#pragma once

#include <blockarc/detail/memory_map.hpp>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <functional>
#include <string_view>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

#if defined(__linux__) && defined(__GLIBCXX__)

class function_storage {
 public:
  explicit function_storage(const memory_map& map) {
    std::FILE* const file = std::fopen("/proc/self/exe", "rbe");
    if (file == nullptr) return;
    const scope_exit close{[&] { static_cast<void>(std::fclose(file)); }};
    list_managers(file, map.load_address());
    std::sort(managers_.begin(), managers_.end());
  }

  /// `callable` is the first word, and `manager` the third.
  [[nodiscard]] bool owns(std::uintptr_t callable, std::uintptr_t manager) const {
    if (!std::binary_search(managers_.begin(), managers_.end(), manager)) return false;
    std::_Any_data asked{};
    std::_Any_data answer{};
    asked._M_access<void*>() = pointer_at<void>(callable);
    reinterpret_cast<std::_Function_base::_Manager_type>(manager)(answer, asked,
                                                                  std::__get_functor_ptr);
    return address_of(answer._M_access<void*>()) == callable;
  }

 private:
  /// Zeros where the file ends, and one more element of them.
  template <class T>
  static std::vector<T> read(std::FILE* file, std::size_t offset, std::size_t count) {
    std::vector<T> all(count + 1);
    if (std::fseek(file, static_cast<long>(offset), SEEK_SET) != 0 ||
        std::fread(all.data(), sizeof(T), count, file) != count) {
      all.assign(count + 1, T{});
    }
    return all;
  }

  void list_managers(std::FILE* file, std::uintptr_t load_address) {
    const auto header = read<elf_file>(file, 0, 1).front();
    const auto sections = read<elf_section>(file, header.sections_at, header.section_count);
    for (const auto& table : sections) {
      if (table.type != elf_section::symbol_table) continue;
      const auto& strings = sections[table.link];
      const auto names = read<char>(file, strings.offset, strings.size);
      for (const auto& symbol :
           read<elf_symbol>(file, table.offset, table.size / sizeof(elf_symbol))) {
        // The ending leaves out the pieces that an optimiser splits off, which cannot be called.
        const std::string_view name = &names[symbol.name];
        if (symbol.value != 0 && name.starts_with("_ZNSt17_Function_handler") &&
            name.ends_with("St18_Manager_operation")) {
          managers_.push_back(load_address + symbol.value);
        }
      }
    }
  }

  std::vector<std::uintptr_t> managers_;
};

#else

class function_storage {
 public:
  explicit function_storage(const memory_map& /*map*/) noexcept {}
  [[nodiscard]] static bool owns(std::uintptr_t /*callable*/, std::uintptr_t /*manager*/) noexcept {
    return false;
  }
};

#endif

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
