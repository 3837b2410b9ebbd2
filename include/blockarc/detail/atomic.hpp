// The atomics of the lock-free protocols. tests/relacy puts a model checker's in their place.
#pragma once

#include <blockarc/detail/config.hpp>

#include <atomic>

#ifndef BLOCKARC_DETAIL_ATOMIC
#define BLOCKARC_DETAIL_ATOMIC std::atomic
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

template <class T>
using atomic = BLOCKARC_DETAIL_ATOMIC<T>;

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
