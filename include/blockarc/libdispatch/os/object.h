// The os_ spellings of counting, and the OS_ macros.
#ifndef BLOCKARC_OS_OBJECT_H
#define BLOCKARC_OS_OBJECT_H

#include "../dispatch/base.h"

// The objects are counted by hand, in Objective-C too.
#undef OS_OBJECT_USE_OBJC
#define OS_OBJECT_USE_OBJC 0
#define OS_OBJECT_USE_OBJC_RETAIN_RELEASE 0
#define OS_OBJECT_HAVE_OBJC_SUPPORT 0
#define OS_OBJECT_SWIFT3 0
#define OS_OBJECT_BRIDGE
#define OS_OBJECT_CONSUMED
#define OS_OBJECT_DECL_CLASS(name) typedef struct name##_s* name##_t
#define OS_OBJECT_GLOBAL_OBJECT(type, object) ((type) & (object))
#define OS_OBJECT_OBJC_RUNTIME_VISIBLE
#define OS_OBJECT_RETURNS_RETAINED
#define OS_WARN_RESULT_NEEDS_RELEASE

#ifdef __APPLE__
#include <os/base.h>
#else
#define OS_ASSUME_NONNULL_BEGIN DISPATCH_ASSUME_NONNULL_BEGIN
#define OS_ASSUME_NONNULL_END DISPATCH_ASSUME_NONNULL_END
#define OS_COMPILER_CAN_ASSUME(condition) DISPATCH_COMPILER_CAN_ASSUME(condition)
#define OS_ENUM(name, type, ...) \
  enum { __VA_ARGS__ };          \
  typedef type name##_t
#define OS_EXPECT(value, expected) DISPATCH_EXPECT(value, expected)
#define OS_EXPORT
#define OS_NOTHROW
#define OS_REFINED_FOR_SWIFT
#define OS_SWIFT_NAME(name)
#define OS_SWIFT_UNAVAILABLE(text)
#define OS_UNUSED BLOCKARC_DISPATCH_GNU(__unused__)
#define OS_WARN_RESULT

#define BLOCKARC_DISPATCH_PASTE(first, second) first##second
#define BLOCKARC_DISPATCH_QUOTE(text) #text
#define OS_CONCAT(first, second) BLOCKARC_DISPATCH_PASTE(first, second)
#define OS_STRINGIFY(text) BLOCKARC_DISPATCH_QUOTE(text)

/// dispatch_retain, which returns its argument here, and dispatch_release.
BLOCKARC_DISPATCH_API void* os_retain(void* object);
BLOCKARC_DISPATCH_API void os_release(void* object);
#endif

#endif
