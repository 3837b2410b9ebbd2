// Readable names of types, for messages and listings.
#pragma once

#include <blockarc/detail/errors.hpp>

#include <cstdlib>
#include <string>
#include <string_view>
#include <typeinfo>

#if BLOCKARC_DETAIL_RTTI && __has_include(<cxxabi.h>)
#include <cxxabi.h>
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Without RTTI, the static type has to stand in for the dynamic one: this is text that holds its
/// name. Null with RTTI.
template <class T>
const char* type_hint() noexcept {
#if !BLOCKARC_DETAIL_RTTI && defined(__GNUC__)
  return __PRETTY_FUNCTION__;
#else
  return nullptr;
#endif
}

inline std::string demangle(const char* symbol) {
#if BLOCKARC_DETAIL_RTTI && __has_include(<cxxabi.h>)
  int status = 0;
  char* readable = abi::__cxa_demangle(symbol, nullptr, nullptr, &status);
  const scope_exit free_it{[readable] { std::free(readable); }};
  if (readable != nullptr) return readable;
#endif
  return symbol;
}

/// The name of the dynamic type of `value`.
template <class Polymorphic>
BLOCKARC_COLD std::string type_name([[maybe_unused]] const Polymorphic& value,
                                    [[maybe_unused]] const char* hint = nullptr) {
#if BLOCKARC_DETAIL_RTTI
  return demangle(typeid(value).name());
#else
  const std::string_view text = hint != nullptr ? hint : "";
  const std::size_t start = text.find("T = ");
  if (start == std::string_view::npos) return "object";
  return std::string(text.substr(start + 4, text.rfind(']') - start - 4));
#endif
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
