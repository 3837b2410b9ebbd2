// The half of the side table that holds what is attached to an object from outside: associated
// values and the lock of `synchronized`. Each attachment is itself an object, owned by the table.
#pragma once

#include <blockarc/detail/state.hpp>

#include <cstdint>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct attachment {
  std::uintptr_t key;
  object* value;
};

struct extras_entry {
  std::uintptr_t key;  // The address of the owner. sharing.hpp has odd keys, with no attachments.
  address_table<attachment> attachments;
  // The table sits below counting, which is defined in terms of `object`; so it is told how.
  void (*release)(const object*) noexcept;
};

/// Releases everything attached to `owner`, and whatever those destructors attach meanwhile.
inline void discard_extras(const object* owner) noexcept {
  stripe& home = stripe_for(owner);
  for (;;) {
    extras_entry taken{};
    {
      const spin_guard guard{home.lock};
      extras_entry* entry = home.extras.find(address_of(owner));
      if (entry == nullptr) return;
      taken = *entry;
      home.extras.erase(*entry);
    }
    taken.attachments.for_each([&](const attachment& each) { taken.release(each.value); });
    taken.attachments.free();
  }
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
