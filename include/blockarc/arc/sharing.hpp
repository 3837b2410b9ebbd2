// Lending a count to a std::shared_ptr.
//
// Making a shared_ptr to a type with enable_shared_from_this writes to that base, unless an earlier
// one is still alive. So conversions of such an object take a lock, and join the earlier one if
// there is one. They also wait until its deleter has run, as nothing else orders that write after
// the last shared_from_this(). Until then the side table has an entry for the base.
#pragma once

#include <blockarc/arc/extras_table.hpp>
#include <blockarc/detail/spin_lock.hpp>

#include <cstdint>
#include <memory>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

// Not const: converting its weak_ptr to one of const locks that for a moment, and so may be the
// last owner and run the deleter.
template <class T>
std::enable_shared_from_this<T>* sharing_base(
    const std::enable_shared_from_this<T>* base) noexcept {
  return const_cast<std::enable_shared_from_this<T>*>(base);
}

/// No object has this address.
inline std::uintptr_t loan_key(const void* base) noexcept { return address_of(base) | 1; }

/// The deleter. A weak_ptr keeps it, so it lets go of the count when it is called.
template <class Owner>
struct loan {
  Owner held;
  const void* base = nullptr;  // Set if the side table has an entry for it.

  void operator()(const volatile void* /*pointer*/) noexcept {
    if (base != nullptr) {
      stripe& home = stripe_for(base);
      const spin_guard guard{home.lock};
      home.extras.erase(home.extras.probe(loan_key(base)));
    }
    held.reset();
  }
};

/// `owner` is a strong pointer, and not null.
template <class Owner, class T = typename Owner::element_type>
std::shared_ptr<T> share(const Owner& owner) {
  if constexpr (!requires { detail::sharing_base(owner.get()); }) {
    return std::shared_ptr<T>(owner.get(), loan<Owner>{owner});
  } else {
    auto* base = detail::sharing_base(owner.get());
    stripe& home = stripe_for(base);
    // Declared ahead of the lock, because their ends may run deleters.
    std::unique_ptr<T, loan<Owner>> fresh{owner.get(), {owner}};
    decltype(base->weak_from_this()) previous;
    decltype(previous.lock()) earlier;
    for (unsigned round = 0;; back_off(round++)) {
      const spin_guard guard{home.lock};
      previous = base->weak_from_this();
      earlier = previous.lock();
      const bool lent = home.extras.find(loan_key(base)) != nullptr;
      if (earlier && lent) return {earlier, owner.get()};
      if (earlier) break;
      if (lent) continue;
      home.extras.insert(loan_key(base)) = {loan_key(base), {}, nullptr};
      fresh.get_deleter().base = base;
      return fresh;
    }
    // The program's own shared_ptr holds no count. `earlier` keeps it, so nothing is written.
    return fresh;
  }
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
