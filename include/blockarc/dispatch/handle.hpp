// What the handles of the dispatch layer share.
#pragma once

#include <blockarc/arc/strong.hpp>

#include <compare>
#include <concepts>
#include <cstddef>
#include <functional>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {

namespace dispatch {
class queue;
class work_item;
}  // namespace dispatch

namespace detail {

/// The way from a handle to its state and back, for the layers that build on these.
struct handle_access {
  template <class Handle>
  static auto& state(const Handle& handle) noexcept {
    return *handle.state_;
  }

  template <class Handle, class State>
  static Handle wrap(State& state) noexcept {
    return Handle(state);
  }
};

/// A strong pointer that is never null: moving it copies.
template <class State>
class shared_state {
 public:
  explicit shared_state(strong<State> state) noexcept : state_(std::move(state)) {}
  shared_state(const shared_state&) noexcept = default;
  shared_state& operator=(const shared_state&) noexcept = default;
  ~shared_state() = default;

  State& operator*() const noexcept { return *state_; }
  State* operator->() const noexcept { return state_.get(); }
  bool operator==(const shared_state& other) const noexcept { return &**this == &*other; }

 private:
  strong<State> state_;
};

template <class T>
concept dispatch_handle =
    requires { requires std::same_as<typename T::handle_tag, handle_access>; };

}  // namespace detail

namespace dispatch {

/// A total order by identity, for use as keys.
template <detail::dispatch_handle Handle>
std::strong_ordering operator<=>(const Handle& a, const Handle& b) noexcept {
  return detail::address_of(&detail::handle_access::state(a)) <=>
         detail::address_of(&detail::handle_access::state(b));
}

}  // namespace dispatch
}  // namespace BLOCKARC_ABI
}  // namespace blockarc

template <blockarc::detail::dispatch_handle Handle>
struct std::hash<Handle> {
  std::size_t operator()(const Handle& handle) const noexcept {
    return std::hash<const void*>{}(&blockarc::detail::handle_access::state(handle));
  }
};
