// Under BLOCKARC_DIAGNOSTICS, holds back the memory of dead objects, so that using one has a name.
//
// A zombie is filled with a mark. Every `object` begins with a vtable pointer, and so does every
// class that has it as a virtual base: one load tells the living from the dead, with no lock.
#pragma once

#include <blockarc/arc/recording.hpp>

#if BLOCKARC_DETAIL_DIAGNOSTICS

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <string>
#include <string_view>
#include <utility>

// Its macros do nothing unless AddressSanitizer is on.
#if BLOCKARC_DETAIL_SANITIZED && __has_include(<sanitizer/asan_interface.h>)
#include <sanitizer/asan_interface.h>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

inline constexpr std::size_t quarantine_limit = std::size_t{8}
                                                << 20;  // In bytes, records included.
inline constexpr unsigned char zombie_byte = 0xDB;
inline constexpr std::uintptr_t zombie_word = ~std::uintptr_t{0} / 0xFF * zombie_byte;

inline std::size_t weight_of(const object_record& record) noexcept {
  return record.type->size + sizeof record;
}

/// Lets AddressSanitizer go on reporting the uses that we do not see, such as by a raw pointer.
inline void set_poisoned([[maybe_unused]] const object_record& zombie,
                         [[maybe_unused]] bool poisoned) noexcept {
#ifdef ASAN_POISON_MEMORY_REGION
  if (poisoned) {
    ASAN_POISON_MEMORY_REGION(pointer_at<void>(zombie.key), zombie.type->size);
  } else {
    ASAN_UNPOISON_MEMORY_REGION(pointer_at<void>(zombie.key), zombie.type->size);
  }
#endif
}

inline bool keeps_zombies() noexcept {
  std::atomic<signed char>& setting = this_ledger().keeps_zombies;
  if (setting.load(std::memory_order_relaxed) < 0) {
    const char* refused = std::getenv("BLOCKARC_NO_ZOMBIES");  // NOLINT(concurrency-mt-unsafe)
    const bool keep = refused == nullptr || *refused == '\0' || *refused == '0';
    setting.store(keep ? 1 : 0, std::memory_order_relaxed);
  }
  return setting.load(std::memory_order_relaxed) != 0;
}

/// Adds a zombie, and gives the list of those that must leave to make room for it.
inline object_record* admit_zombie(object_record* zombie) noexcept {
  ledger& records = this_ledger();
  const spin_guard guard{records.zombie_lock};
  zombie->next = nullptr;
  (records.newest_zombie != nullptr ? records.newest_zombie->next : records.oldest_zombie) = zombie;
  records.newest_zombie = zombie;
  records.zombie_bytes += weight_of(*zombie);
  object_record* leaving = nullptr;
  while (records.zombie_bytes > quarantine_limit) {
    object_record* oldest = records.oldest_zombie;
    records.zombie_bytes -= weight_of(*oldest);
    records.oldest_zombie = std::exchange(oldest->next, leaving);
    leaving = oldest;
  }
  return leaving;
}

/// Strikes a dead object from the ledger. False if the caller is to free it after all.
inline bool quarantine(void* allocation) noexcept {
  object_record* record = take_object(allocation);
  if (record == nullptr || !keeps_zombies() || weight_of(*record) > quarantine_limit) {
    std::free(record);
    return false;
  }
  std::memset(allocation, zombie_byte, record->type->size);
  set_poisoned(*record, true);
  for (object_record* leaving = admit_zombie(record); leaving != nullptr;) {
    set_poisoned(*leaving, false);
    deallocate(pointer_at<void>(leaving->key), leaving->type->kind);
    std::free(std::exchange(leaving, leaving->next));
  }
  return true;
}

[[noreturn]] BLOCKARC_COLD inline void report_zombie(const void* address,
                                                     std::string_view action) noexcept {
  object_record found{};
  {
    const spin_guard guard{this_ledger().zombie_lock};
    for (object_record* each = this_ledger().oldest_zombie; each != nullptr; each = each->next) {
      if (address_of(address) - each->key < each->type->size) found = *each;
    }
  }
  std::string name = found.type != nullptr ? found.type->name() : "object";
  if (found.file != nullptr) {
    name = name + " made at " + found.file + ':' + std::to_string(found.line);
  }
  fatal({action, " of a dead ", name, " (a zombie: its last strong reference has gone)"});
}

/// Aborts if `address`, which is null or that of a vtable pointer, lies in a zombie. The sanitizers
/// look away: the memory may be poisoned, or a destructor may be changing the pointer.
#if defined(__GNUC__)
__attribute__((no_sanitize("address", "thread")))
#endif
inline void
check_alive(const void* address, const char* action) noexcept {
  if (address != nullptr && *static_cast<const volatile std::uintptr_t*>(address) == zombie_word) {
    report_zombie(address, action);
  }
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc

#endif
