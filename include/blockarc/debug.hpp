// Finding leaks and retain cycles, in a program built with -DBLOCKARC_DIAGNOSTICS=1.
//
// The option alone turns on recording and zombies; this header has the queries. They may be called
// from any thread at any time, and take time linear in the number of objects and handles.
#pragma once

#include <blockarc/arc/visitor.hpp>
#include <blockarc/debug/cycles.hpp>
#include <blockarc/debug/leaks.hpp>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace debug {

/// Whether this build records objects. If not, every query throws usage_error.
inline constexpr bool enabled = BLOCKARC_DETAIL_DIAGNOSTICS != 0;

}  // namespace debug
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
