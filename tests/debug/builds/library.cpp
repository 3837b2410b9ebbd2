// Does not include debug.hpp: the option alone must have its objects recorded.
#include <blockarc/arc/strong.hpp>

namespace {
struct Early : blockarc::object {
  blockarc::id next;
};
}  // namespace

blockarc::id made_before_main = [] {
  const auto early = blockarc::make<Early>();
  early->next = early;
  return early;
}();

blockarc::id make_number() { return blockarc::make<int>(1); }

bool is_set(const blockarc::id& pointer) { return pointer != nullptr; }
