// Blocks that can be cancelled and waited for, and the calls that choose by their argument's type.
#ifndef BLOCKARC_DISPATCH_BLOCK_H
#define BLOCKARC_DISPATCH_BLOCK_H

#include "group.h"
#include "semaphore.h"
#include "source.h"

#ifdef __BLOCKS__

/// Only the first has an effect: a task runs at the priority of its queue.
typedef unsigned long dispatch_block_flags_t;
enum {
  DISPATCH_BLOCK_BARRIER = 1,
  DISPATCH_BLOCK_DETACHED = 2,
  DISPATCH_BLOCK_ASSIGN_CURRENT = 4,
  DISPATCH_BLOCK_NO_QOS_CLASS = 8,
  DISPATCH_BLOCK_INHERIT_QOS_CLASS = 16,
  DISPATCH_BLOCK_ENFORCE_QOS_CLASS = 32
};

/// A block for Block_release, which the functions below accept. NULL if the flags or the class are
/// unknown, or there is no memory.
BLOCKARC_DISPATCH_API DISPATCH_RETURNS_RETAINED_BLOCK dispatch_block_t
dispatch_block_create(dispatch_block_flags_t flags, dispatch_block_t block);
BLOCKARC_DISPATCH_API DISPATCH_RETURNS_RETAINED_BLOCK dispatch_block_t
dispatch_block_create_with_qos_class(dispatch_block_flags_t flags, dispatch_qos_class_t qos_class,
                                     int relative_priority, dispatch_block_t block);

/// Calls the block.
BLOCKARC_DISPATCH_API void dispatch_block_perform(dispatch_block_flags_t flags,
                                                  DISPATCH_NOESCAPE dispatch_block_t block);

/// Zero once the block's first run has ended, or been skipped; else the time ran out.
BLOCKARC_DISPATCH_API intptr_t dispatch_block_wait(dispatch_block_t block, dispatch_time_t timeout);

/// Submits `notification` at that same point.
BLOCKARC_DISPATCH_API void dispatch_block_notify(dispatch_block_t block, dispatch_queue_t queue,
                                                 dispatch_block_t notification);

/// Runs that have not started will skip the body.
BLOCKARC_DISPATCH_API void dispatch_block_cancel(dispatch_block_t block);
BLOCKARC_DISPATCH_API intptr_t dispatch_block_testcancel(dispatch_block_t block);

#ifdef __cplusplus

extern "C++" {
inline intptr_t dispatch_wait(dispatch_block_t block, dispatch_time_t timeout) {
  return dispatch_block_wait(block, timeout);
}
inline intptr_t dispatch_wait(dispatch_group_t group, dispatch_time_t timeout) {
  return dispatch_group_wait(group, timeout);
}
inline intptr_t dispatch_wait(dispatch_semaphore_t semaphore, dispatch_time_t timeout) {
  return dispatch_semaphore_wait(semaphore, timeout);
}
inline void dispatch_notify(dispatch_block_t block, dispatch_queue_t queue,
                            dispatch_block_t notification) {
  dispatch_block_notify(block, queue, notification);
}
inline void dispatch_notify(dispatch_group_t group, dispatch_queue_t queue,
                            dispatch_block_t notification) {
  dispatch_group_notify(group, queue, notification);
}
inline void dispatch_cancel(dispatch_block_t block) { dispatch_block_cancel(block); }
inline void dispatch_cancel(dispatch_source_t source) { dispatch_source_cancel(source); }
inline intptr_t dispatch_testcancel(dispatch_block_t block) {
  return dispatch_block_testcancel(block);
}
inline intptr_t dispatch_testcancel(dispatch_source_t source) {
  return dispatch_source_testcancel(source);
}
}

#else

// Chooses dispatch_block_VERB for a block, or else among the pairs of type and function that
// follow.
#define BLOCKARC_DISPATCH_BY_TYPE(object, verb, ...) \
  (__extension__ _Generic((object), dispatch_block_t: dispatch_block_##verb, __VA_ARGS__))

#define dispatch_wait(object, timeout)                                            \
  BLOCKARC_DISPATCH_BY_TYPE(object, wait, dispatch_group_t : dispatch_group_wait, \
                            dispatch_semaphore_t : dispatch_semaphore_wait)(object, timeout)
#define dispatch_notify(object, queue, ...)                                            \
  BLOCKARC_DISPATCH_BY_TYPE(object, notify, dispatch_group_t : dispatch_group_notify)( \
      object, queue, __VA_ARGS__)
#define dispatch_cancel(object) \
  BLOCKARC_DISPATCH_BY_TYPE(object, cancel, dispatch_source_t : dispatch_source_cancel)(object)
#define dispatch_testcancel(object)             \
  BLOCKARC_DISPATCH_BY_TYPE(object, testcancel, \
                            dispatch_source_t : dispatch_source_testcancel)(object)

#endif
#endif

#endif
