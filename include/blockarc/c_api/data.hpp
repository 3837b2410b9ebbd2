// The C functions for data, and the globals behind the destructor constants.
#pragma once

#include <blockarc/c_api/native_blocks.hpp>

#include <cstddef>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail::c_api {

/// A global block, which a program may copy and release as it does any other.
struct destructor_literal {
  struct descriptor {
    unsigned long reserved = 0;
    unsigned long size = sizeof(block_header);
    const char* signature = task_signature;
  };

  static void invoke() noexcept { called_destructor_constant(); }
};

inline constexpr destructor_literal::descriptor destructor_descriptor{};

template <disposal Meaning>
static constinit block_header destructor_block{global_block_class, is_global_block | has_signature,
                                               0, destructor_literal::invoke,
                                               &destructor_descriptor};

#ifdef __BLOCKS__
using c_destructor = c_task;
#else
using c_destructor = c_function;
#endif

// NOLINTBEGIN(misc-definitions-in-headers, bugprone-reserved-identifier)
extern "C" {

// A cast is no constant expression, but compilers fold it: these are set before any code runs.
BLOCKARC_VISIBLE extern const c_destructor _dispatch_data_destructor_free =
    BLOCKARC_DETAIL_BLOCK_CAST(c_destructor, static_cast<void*>(&destructor_block<disposal::free>));
BLOCKARC_VISIBLE extern const c_destructor _dispatch_data_destructor_munmap =
    BLOCKARC_DETAIL_BLOCK_CAST(c_destructor,
                               static_cast<void*>(&destructor_block<disposal::unmap>));

BLOCKARC_DETAIL_C c_data dispatch_data_create(const void* buffer, std::size_t size, c_queue queue,
                                              c_task destructor) {
  const auto is = [address = lend(destructor).address](c_destructor constant) {
    return address == BLOCKARC_DETAIL_BLOCK_CAST(const void*, constant);
  };
  disposal meaning = disposal::none;
  if (is(_dispatch_data_destructor_free)) meaning = disposal::free;
  if (is(_dispatch_data_destructor_munmap)) meaning = disposal::unmap;
  return or_die(__func__, [&] {
    Block<void()> block;
    if (meaning == disposal::none) block = keep(destructor);
    return out(dispatch_data_s::create(
        adopt_buffer(buffer, size, state_or_default(in(queue)), std::move(block), meaning)));
  });
}

BLOCKARC_DETAIL_C std::size_t dispatch_data_get_size(c_data data) {
  return or_die(__func__, [&] { return names::dispatch_data_get_size(in(data)); });
}

BLOCKARC_DETAIL_C c_data dispatch_data_create_map(c_data data, const void** buffer,
                                                  std::size_t* size) {
  if (buffer != nullptr) *buffer = nullptr;
  if (size != nullptr) *size = 0;
  return or_null(__func__,
                 [&] { return out(names::dispatch_data_create_map(in(data), buffer, size)); });
}
BLOCKARC_DETAIL_C c_data dispatch_data_create_concat(c_data first, c_data second) {
  return or_die(__func__,
                [&] { return out(names::dispatch_data_create_concat(in(first), in(second))); });
}
BLOCKARC_DETAIL_C c_data dispatch_data_create_subrange(c_data data, std::size_t offset,
                                                       std::size_t length) {
  return or_die(__func__, [&] {
    return out(names::dispatch_data_create_subrange(in(data), offset, length));
  });
}
BLOCKARC_DETAIL_C c_data dispatch_data_copy_region(c_data data, std::size_t location,
                                                   std::size_t* offset) {
  return or_die(__func__,
                [&] { return out(names::dispatch_data_copy_region(in(data), location, offset)); });
}

BLOCKARC_DETAIL_C bool dispatch_data_apply(
    c_data data,
    DISPATCH_NOESCAPE block_of<bool, c_data, std::size_t, const void*, std::size_t> applier) {
  const auto block = lend(applier);
  require_callable(block, __func__);
  const auto for_region = [block](dispatch_data_s* region, std::size_t offset, const void* buffer,
                                  std::size_t size) {
    return block(out(region), offset, buffer, size);
  };
  return or_die(__func__, [&] { return names::dispatch_data_apply(in(data), for_region); });
}

}  // extern "C"
// NOLINTEND(misc-definitions-in-headers, bugprone-reserved-identifier)

}  // namespace detail::c_api
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
