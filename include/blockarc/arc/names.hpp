// The names of objects as their authors wrote them: no box around a value, and none of the scopes
// and default arguments that a compiler spells out.
//
// The text only ever shrinks, so it is edited in place, and costs no template to compile.
#pragma once

#include <blockarc/detail/type_name.hpp>

#include <cstddef>
#include <cstring>
#include <string>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

inline void cut(char* from, const char* to) noexcept {
  std::memmove(from, to, std::strlen(to) + 1);
}

/// `replacement` is no longer than `part`.
inline void replace_all(char* text, const char* part, const char* replacement = "") noexcept {
  while ((text = std::strstr(text, part)) != nullptr) {
    const char* rest = text + std::strlen(part);
    for (const char* each = replacement; *each != '\0'; ++each) *text++ = *each;
    cut(text, rest);
  }
}

/// 1 for an opening bracket, -1 for a closing one.
constexpr int nesting(char c) noexcept {
  return c == '<' || c == '(' || c == '{' ? 1 : c == '>' || c == ')' || c == '}' ? -1 : 0;
}

/// Removes each `, name<...>`, given as `, name<`.
inline void drop_argument(char* text, const char* opening) noexcept {
  while ((text = std::strstr(text, opening)) != nullptr) {
    const char* end = text + std::strlen(opening);
    for (int depth = 1; depth != 0 && *end != '\0'; ++end) depth += nesting(*end);
    cut(text, end);
  }
}

inline bool has_prefix(const char* text, const char* prefix) noexcept {
  return std::strncmp(text, prefix, std::strlen(prefix)) == 0;
}

/// Removes the function from the name of each local class. Only `main` has no parameter list.
inline void drop_local_scopes(char* text) noexcept {
  for (char* colons = text; (colons = std::strstr(colons, "::")) != nullptr;) {
    char* start = colons;
    for (int depth = 0; start != text; --start) {
      depth += nesting(start[-1]);
      if (depth > 0 || (depth == 0 && start[-1] == ' ')) break;
    }
    if (start != colons && (colons[-1] == ')' || has_prefix(start, "main::"))) {
      cut(start, colons + 2);
      colons = start;
    } else {
      colons += 2;
    }
  }
}

BLOCKARC_COLD inline const char* tidy_name(char* text) noexcept {
  for (const char* noise : {"(anonymous namespace)::", "{anonymous}::", "<lambda()>::",
                            "[abi:cxx11]", "[abi:diagnostics]"}) {
    replace_all(text, noise);
  }
  replace_all(text, "std::__cxx11::", "std::");
  replace_all(text, "std::__1::", "std::");
  replace_all(text, "blockarc::v2_diagnostics::", "blockarc::");
  replace_all(text, "blockarc::v2::", "blockarc::");
  replace_all(text, " >", ">");
  replace_all(text, ") const::", ")::");
  drop_local_scopes(text);
  for (const char* opening : {", std::allocator<", ", std::char_traits<", ", std::less<",
                              ", std::hash<", ", std::equal_to<", ", std::default_delete<"}) {
    drop_argument(text, opening);
  }
  replace_all(text, "std::basic_string<char>", "std::string");

  const char* const box = "blockarc::detail::box<";
  if (has_prefix(text, box)) {
    text[std::strlen(text) - 1] = '\0';
    text += std::strlen(box);
  }
  for (const char* body : {"blockarc::detail::heap_block<", "blockarc::detail::global_block<",
                           "blockarc::detail::stack_block_body<"}) {
    if (has_prefix(text, body)) return "Block";
  }
  return has_prefix(text, "blockarc::detail::byref_cell<") ? "byref" : text;
}

/// What to call `value` in a message. `hint` is as for type_name().
template <class Polymorphic>
BLOCKARC_COLD std::string name_of(const Polymorphic& value, const char* hint = nullptr) {
  return tidy_name(type_name(value, hint).data());
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
