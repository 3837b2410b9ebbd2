// dispatch_data_t: an io::data behind a counted pointer. Needs no POSIX, except to unmap.
#pragma once

#include <blockarc/gcd/block.hpp>
#include <blockarc/io/data.hpp>

#include <atomic>
#include <cstddef>
#include <cstdlib>
#include <memory>
#include <string>
#include <type_traits>
#include <utility>

#if BLOCKARC_DETAIL_POSIX
#include <sys/mman.h>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

namespace exposed {

class dispatch_data_s final : public dispatch_object_s {
 public:
  explicit dispatch_data_s(io::data named) noexcept
      : dispatch_object_s(named.empty()), bytes(std::move(named)) {}

  static dispatch_data_s* empty() {
    static constinit std::atomic<dispatch_data_s*> memory{nullptr};
    return remembered(memory, [] {
      return &immortal<dispatch_data_s>(key_number(c_key::empty_data), io::data());
    });
  }

  /// With a reference for the caller.
  static dispatch_data_s* create(io::data bytes) {
    if (bytes.empty()) return empty();
    auto* made = new dispatch_data_s(std::move(bytes));
    made->add_reference();
    return made;
  }

  /// The same, but this very object if `derived` is no different.
  dispatch_data_s* or_same(io::data derived) {
    if (data_access::tree(derived) != data_access::tree(bytes)) return create(std::move(derived));
    add_reference();
    return this;
  }

  [[nodiscard]] std::string description() const override {
    return "a data of " + std::to_string(bytes.size()) + " bytes";
  }

  const io::data bytes;

 private:
  void let_go() noexcept override { delete this; }
};

}  // namespace exposed

struct reference_releaser {
  void operator()(dispatch_object_s* object) const noexcept { object->release(); }
};

/// The reference to a data that is lent to a handler.
using lent_data = std::unique_ptr<dispatch_data_s, reference_releaser>;

[[noreturn]] inline void called_destructor_constant() noexcept {
  fatal({"a DISPATCH_DATA_DESTRUCTOR constant cannot be called"});
}

template <disposal Meaning, class BlockType>
BlockType destructor_constant() {
  // Never destroyed, so that it can be used during exit.
  static const auto* const constant = [] {
    const auto work = make<block_work>([] { called_destructor_constant(); }, false, Meaning);
    const auto* made = new BlockType(block_for(work, std::type_identity<BlockType>{}));
#if BLOCKARC_DETAIL_DIAGNOSTICS
    omit_from_reports(work.get());
    omit_from_reports(work->first_run.get());
    if constexpr (std::is_class_v<BlockType>) omit_from_reports(peek<Block<void()>>(*made));
#endif
    return made;
  }();
  return *constant;
}

inline io::data adopt_buffer(const void* buffer, std::size_t size, queue_state& queue,
                             Block<void()> destructor, disposal meaning) {
  if (buffer == nullptr) size = 0;
  void* const memory = const_cast<void*>(buffer);
  if (meaning == disposal::free) return {memory, size, [](void* first) { std::free(first); }};
#if BLOCKARC_DETAIL_POSIX
  if (meaning == disposal::unmap) {
    return {memory, size, [](void* first, std::size_t count) { ::munmap(first, count); }};
  }
#endif
  if (!destructor) return size != 0 ? io::data(buffer, size) : io::data();
  return {memory, size, [target = queue_pin(queue), block = std::move(destructor)] {
            post_or_run(*target, block);
          }};
}

/// Where the region that holds `location` starts.
inline std::size_t region_start(const io::data& bytes, std::size_t location) noexcept {
  std::size_t start = 0;
  for (const rope* node = &data_access::tree(bytes); (*node)->height != 0;) {
    const std::size_t middle = start + left_of(*node)->size;
    if (location >= middle) start = middle;
    node = location >= middle ? &right_of(*node) : &left_of(*node);
  }
  return start;
}

}  // namespace detail

namespace gcd {
namespace names {

using detail::dispatch_data_s;
using dispatch_data_t = dispatch_data_s*;
using dispatch_data_applier_t =
    detail::block_type<bool, dispatch_data_t, std::size_t, const void*, std::size_t>;

/// Copies the bytes if `destructor` is NULL. Otherwise it uses them where they are, and submits
/// `destructor` to `queue` after their last use.
template <detail::keepable_as<void> F>
[[nodiscard]] dispatch_data_t dispatch_data_create(const void* buffer, std::size_t size,
                                                   dispatch_queue_t queue, F&& destructor) {
  const detail::block_work* work = detail::work_behind(destructor);
  const detail::disposal meaning = work != nullptr ? work->stands_for : detail::disposal::none;
  return dispatch_data_s::create(detail::adopt_buffer(buffer, size, detail::state_or_default(queue),
                                                      std::forward<F>(destructor), meaning));
}
[[nodiscard]] inline dispatch_data_t dispatch_data_create(const void* buffer, std::size_t size,
                                                          dispatch_queue_t queue,
                                                          dispatch_block_t destructor) {
  return dispatch_data_create<decltype(destructor)&>(buffer, size, queue, destructor);
}

inline std::size_t dispatch_data_get_size(dispatch_data_t data) {
  return detail::required(data, __func__).bytes.size();
}

/// The same bytes in one region, which is valid until the result is released.
[[nodiscard]] inline dispatch_data_t dispatch_data_create_map(dispatch_data_t data,
                                                              const void** buffer,
                                                              std::size_t* size) {
  const io::contiguous_data flat = detail::required(data, __func__).bytes.contiguous();
  dispatch_data_t mapped = data->or_same(flat);
  if (buffer != nullptr) *buffer = flat.data();
  if (size != nullptr) *size = flat.size();
  return mapped;
}

/// NULL if the size would overflow.
[[nodiscard]] inline dispatch_data_t dispatch_data_create_concat(dispatch_data_t first,
                                                                 dispatch_data_t second) {
  const io::data& front = detail::required(first, __func__).bytes;
  const io::data& back = detail::required(second, __func__).bytes;
  if (back.size() > SIZE_MAX - front.size()) return nullptr;
  if (front.empty()) return second->or_same(back);
  return first->or_same(back.empty() ? front : front + back);
}

/// Cut short at the end of the data.
[[nodiscard]] inline dispatch_data_t dispatch_data_create_subrange(dispatch_data_t data,
                                                                   std::size_t offset,
                                                                   std::size_t length) {
  const io::data& bytes = detail::required(data, __func__).bytes;
  return data->or_same(bytes.subrange(offset, length));
}

/// Calls `applier(region, offset, buffer, size)` for each region, until it returns false. Returns
/// whether it never did.
template <class F>
  requires std::is_invocable_r_v<bool, F&, dispatch_data_t, std::size_t, const void*, std::size_t>
bool dispatch_data_apply(dispatch_data_t data, F&& applier) {
  detail::require_callable(applier, __func__);
  std::size_t offset = 0;
  for (const io::region each : detail::required(data, __func__).bytes.regions()) {
    const detail::lent_data region{dispatch_data_create_subrange(data, offset, each.size())};
    const void* const buffer = each.data();
    if (!detail::invoke_as<bool>(applier, region.get(), std::size_t{offset}, buffer, each.size())) {
      return false;
    }
    offset += each.size();
  }
  return true;
}

/// The region that holds `location`, and where it starts. Past the end: empty, and the size.
[[nodiscard]] inline dispatch_data_t dispatch_data_copy_region(dispatch_data_t data,
                                                               std::size_t location,
                                                               std::size_t* offset) {
  const io::data& bytes = detail::required(data, __func__).bytes;
  std::size_t& start = detail::required(offset, __func__);
  start = location < bytes.size() ? detail::region_start(bytes, location) : bytes.size();
  if (start == bytes.size()) return dispatch_data_s::empty();
  const std::size_t size = detail::run_at(detail::data_access::tree(bytes).get(), start).size();
  return dispatch_data_create_subrange(data, start, size);
}

}  // namespace names

/// Both share the bytes. The caller keeps its reference, and releases the one that it gets.
[[nodiscard]] inline io::data to_handle(names::dispatch_data_t data) {
  return detail::required(data, __func__).bytes;
}
[[nodiscard]] inline names::dispatch_data_t from_handle(io::data bytes) {
  return names::dispatch_data_s::create(std::move(bytes));
}

}  // namespace gcd
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
