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
#include <functional>
#include <string_view>
#include <vector>

#if defined(__linux__) && defined(__GLIBCXX__)
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

#if defined(__linux__) && defined(__GLIBCXX__)

class function_storage {
 public:
  explicit function_storage(const memory_map& map) {
    const int file = ::open("/proc/self/exe", O_RDONLY | O_CLOEXEC);
    if (file < 0) return;
    const auto size = static_cast<std::size_t>(::lseek(file, 0, SEEK_END));
    void* const image = ::mmap(nullptr, size, PROT_READ, MAP_PRIVATE, file, 0);
    ::close(file);
    if (image == MAP_FAILED) return;
    const scope_exit unmap{[&] { ::munmap(image, size); }};
    list_managers({address_of(image), size}, map.load_address());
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
  void list_managers(extent image, std::uintptr_t load_address) {
    const auto& header = *pointer_at<const ElfW(Ehdr)>(image.start);
    if (header.e_shoff + header.e_shnum * sizeof(ElfW(Shdr)) > image.size) return;
    const auto* sections = pointer_at<const ElfW(Shdr)>(image.start + header.e_shoff);
    for (const auto* table = sections; table != sections + header.e_shnum; ++table) {
      if (table->sh_type != SHT_SYMTAB) continue;
      const char* names = pointer_at<const char>(image.start + sections[table->sh_link].sh_offset);
      const auto* symbols = pointer_at<const ElfW(Sym)>(image.start + table->sh_offset);
      for (std::size_t index = 0; index < table->sh_size / sizeof *symbols; ++index) {
        const std::string_view name = names + symbols[index].st_name;
        if (name.starts_with("_ZNSt17_Function_handler") &&
            name.find("10_M_managerERSt9_Any_data") != std::string_view::npos) {
          managers_.push_back(load_address + symbols[index].st_value);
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
