// A callable that is borrowed for the length of one call.
#pragma once

#include <blockarc/detail/config.hpp>

#include <type_traits>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

template <class... Args>
class function_ref {
 public:
  template <class F>
    requires std::is_invocable_v<const F&, Args...>
  function_ref(const F& function BLOCKARC_LIFETIMEBOUND) noexcept
      : function_(&function),
        call_([](const void* erased, Args... args) { (*static_cast<const F*>(erased))(args...); }) {
  }

  void operator()(Args... args) const { call_(function_, args...); }

 private:
  const void* function_;
  void (*call_)(const void*, Args...);
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
