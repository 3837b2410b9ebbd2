// The parts of an executable that diagnostics read, as the ELF ABI lays them out. The system's own
// headers would give programs thousands of macros, such as EV_NONE.
#pragma once

#include <blockarc/detail/config.hpp>

#include <cstddef>
#include <cstdint>

#if defined(__linux__)

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct elf_file {
  unsigned char identity[24];
  std::uintptr_t entry, segments_at, sections_at;
  std::uint32_t flags;
  std::uint16_t size, segment_size, segment_count, section_size, section_count;
};

struct elf_section {
  static constexpr std::uint32_t symbol_table = 2;

  std::uint32_t name, type;
  std::uintptr_t flags, address, offset, size;
  std::uint32_t link, info;
  std::uintptr_t alignment, entry_size;
};

struct elf_symbol {
  std::uint32_t name;
#if UINTPTR_MAX > UINT32_MAX
  std::uint32_t attributes;
  std::uintptr_t value, size;
#else
  std::uintptr_t value, size;
  std::uint32_t attributes;
#endif
};

struct elf_segment {
  static constexpr std::uint32_t loaded = 1, thread_local_image = 7;
  static constexpr std::uint32_t writable = 2, readable = 4;

  std::uint32_t type;
#if UINTPTR_MAX > UINT32_MAX
  std::uint32_t flags;
#endif
  std::uintptr_t offset, address, physical_address, size_in_file, size;
#if UINTPTR_MAX == UINT32_MAX
  std::uint32_t flags;
#endif
  std::uintptr_t alignment;
};

struct elf_module {
  std::uintptr_t base;
  const char* name;
  const elf_segment* segments;
  std::uint16_t segment_count;
  unsigned long long loads, unloads;
  std::size_t thread_local_index;
  void* thread_locals;
};

[[gnu::visibility("default")]] int for_each_module(int (*visit)(elf_module*, std::size_t, void*),
                                                   void* context) __asm__("dl_iterate_phdr");

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc

#endif
