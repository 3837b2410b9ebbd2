// The attachment through which a layer above decides where an object's destructor runs.
#pragma once

#include <blockarc/arc/object.hpp>

#include <cstdint>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// No association's key gets this high.
inline constexpr std::uintptr_t disposer_key = UINTPTR_MAX;

struct disposer : object {
  /// Asked once the object is DYING. True if it takes the object, to call destroy() on it later.
  virtual bool take(object* dying) noexcept = 0;
};

BLOCKARC_NOINLINE inline bool offer_to_disposer(object* dying) noexcept {
  object* found = nullptr;
  {
    stripe& home = stripe_for(dying);
    const spin_guard guard{home.lock};
    const extras_entry* entry = home.extras.find(address_of(dying));
    const attachment* slot = entry != nullptr ? entry->attachments.find(disposer_key) : nullptr;
    if (slot != nullptr) found = slot->value;
  }
  // Nobody else can reach the object, so its attachments stay as they are.
  return found != nullptr && static_cast<disposer*>(found)->take(dying);
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
