// Quality-of-service classes, and the priorities that stand for them.
#pragma once

#include <blockarc/dispatch/queue.hpp>

#include <cstdint>
#include <optional>

#if __has_include(<sys/qos.h>)
#include <sys/qos.h>
#endif

#ifndef QOS_MIN_RELATIVE_PRIORITY
#define QOS_MIN_RELATIVE_PRIORITY (-15)
#endif

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

inline constexpr unsigned qos_unspecified = 0;
inline constexpr unsigned qos_background = 0x09;
inline constexpr unsigned qos_utility = 0x11;
inline constexpr unsigned qos_default = 0x15;
inline constexpr unsigned qos_initiated = 0x19;
inline constexpr unsigned qos_interactive = 0x21;

/// For a QoS class or a DISPATCH_QUEUE_PRIORITY.
constexpr std::optional<dispatch::priority> priority_for(std::intmax_t identifier) noexcept {
  switch (identifier) {
    case 2:
    case qos_interactive:
    case qos_initiated:
      return dispatch::priority::high;
    case qos_unspecified:
    case qos_default:
      return dispatch::priority::normal;
    case -2:
    case qos_utility:
      return dispatch::priority::low;
    case INT16_MIN:
    case qos_background:
      return dispatch::priority::background;
    default:
      return std::nullopt;
  }
}

constexpr bool is_valid_qos(unsigned qos, int relative_priority) noexcept {
  return (qos == qos_unspecified || (qos >= qos_background && priority_for(qos))) &&
         relative_priority <= 0 && relative_priority >= QOS_MIN_RELATIVE_PRIORITY;
}

}  // namespace detail

namespace gcd::names {

#if __has_include(<sys/qos.h>)
using dispatch_qos_class_t = ::qos_class_t;
#else
using dispatch_qos_class_t = unsigned;

// Off Darwin libdispatch lacks these, so a program may have defined them itself.
#if !defined(QOS_CLASS_USER_INTERACTIVE) && !defined(QOS_CLASS_USER_INITIATED) && \
    !defined(QOS_CLASS_DEFAULT) && !defined(QOS_CLASS_UTILITY) &&                 \
    !defined(QOS_CLASS_BACKGROUND) && !defined(QOS_CLASS_UNSPECIFIED)
using qos_class_t = unsigned;
inline constexpr qos_class_t QOS_CLASS_USER_INTERACTIVE = detail::qos_interactive;
inline constexpr qos_class_t QOS_CLASS_USER_INITIATED = detail::qos_initiated;
inline constexpr qos_class_t QOS_CLASS_DEFAULT = detail::qos_default;
inline constexpr qos_class_t QOS_CLASS_UTILITY = detail::qos_utility;
inline constexpr qos_class_t QOS_CLASS_BACKGROUND = detail::qos_background;
inline constexpr qos_class_t QOS_CLASS_UNSPECIFIED = detail::qos_unspecified;
#endif
#endif

}  // namespace gcd::names
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
