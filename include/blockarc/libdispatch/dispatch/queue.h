// Queues, and submitting work to them.
#ifndef BLOCKARC_DISPATCH_QUEUE_H
#define BLOCKARC_DISPATCH_QUEUE_H

#include "object.h"
#include "time.h"

typedef struct dispatch_queue_s* dispatch_queue_t;
typedef struct dispatch_queue_attr_s* dispatch_queue_attr_t;
#ifdef __cplusplus
typedef struct dispatch_queue_concurrent_s* dispatch_queue_concurrent_t;
typedef struct dispatch_queue_global_s* dispatch_queue_global_t;
typedef struct dispatch_queue_main_s* dispatch_queue_main_t;
typedef struct dispatch_queue_serial_s* dispatch_queue_serial_t;
#else
typedef dispatch_queue_t dispatch_queue_concurrent_t;
typedef dispatch_queue_t dispatch_queue_global_t;
typedef dispatch_queue_t dispatch_queue_main_t;
typedef dispatch_queue_t dispatch_queue_serial_t;
#endif

// Priorities and classes

typedef long dispatch_queue_priority_t;

#if __has_include(<sys/qos.h>)
#include <sys/qos.h>
typedef qos_class_t dispatch_qos_class_t;
#else
typedef unsigned dispatch_qos_class_t;

// Off Darwin libdispatch lacks these, so a program may have defined them itself.
#if !defined(BLOCKARC_NO_QOS_CLASSES) && !defined(QOS_CLASS_USER_INTERACTIVE) && \
    !defined(QOS_CLASS_USER_INITIATED) && !defined(QOS_CLASS_DEFAULT) &&         \
    !defined(QOS_CLASS_UTILITY) && !defined(QOS_CLASS_BACKGROUND) &&             \
    !defined(QOS_CLASS_UNSPECIFIED)
typedef unsigned qos_class_t;
enum {
  QOS_CLASS_USER_INTERACTIVE = 0x21,
  QOS_CLASS_USER_INITIATED = 0x19,
  QOS_CLASS_DEFAULT = 0x15,
  QOS_CLASS_UTILITY = 0x11,
  QOS_CLASS_BACKGROUND = 0x09,
  QOS_CLASS_UNSPECIFIED = 0
};
#ifndef QOS_MIN_RELATIVE_PRIORITY
#define QOS_MIN_RELATIVE_PRIORITY (-15)
#endif
#endif
#endif

// Attributes. They are never released.

typedef unsigned long dispatch_autorelease_frequency_t;
enum {
  DISPATCH_AUTORELEASE_FREQUENCY_INHERIT,
  DISPATCH_AUTORELEASE_FREQUENCY_WORK_ITEM,
  DISPATCH_AUTORELEASE_FREQUENCY_NEVER
};

DISPATCH_EXPORT struct dispatch_queue_attr_s _dispatch_queue_attr_concurrent;

#define DISPATCH_QUEUE_CONCURRENT (&_dispatch_queue_attr_concurrent)
#define DISPATCH_QUEUE_SERIAL_INACTIVE dispatch_queue_attr_make_initially_inactive(NULL)
#define DISPATCH_QUEUE_CONCURRENT_INACTIVE \
  dispatch_queue_attr_make_initially_inactive(DISPATCH_QUEUE_CONCURRENT)
#define DISPATCH_QUEUE_SERIAL_WITH_AUTORELEASE_POOL         \
  dispatch_queue_attr_make_with_autorelease_frequency(NULL, \
                                                      DISPATCH_AUTORELEASE_FREQUENCY_WORK_ITEM)
#define DISPATCH_QUEUE_CONCURRENT_WITH_AUTORELEASE_POOL                          \
  dispatch_queue_attr_make_with_autorelease_frequency(DISPATCH_QUEUE_CONCURRENT, \
                                                      DISPATCH_AUTORELEASE_FREQUENCY_WORK_ITEM)

BLOCKARC_DISPATCH_API dispatch_queue_attr_t
dispatch_queue_attr_make_initially_inactive(dispatch_queue_attr_t attribute);

/// Every asynchronous task has a pool of its own, whatever the frequency.
BLOCKARC_DISPATCH_API dispatch_queue_attr_t dispatch_queue_attr_make_with_autorelease_frequency(
    dispatch_queue_attr_t attribute, dispatch_autorelease_frequency_t frequency);

/// NULL if there is no such class or relative priority.
BLOCKARC_DISPATCH_API dispatch_queue_attr_t dispatch_queue_attr_make_with_qos_class(
    dispatch_queue_attr_t attribute, dispatch_qos_class_t qos_class, int relative_priority);

// Getting a queue

BLOCKARC_DISPATCH_API dispatch_queue_t dispatch_queue_create(const char* label,
                                                             dispatch_queue_attr_t attribute);

/// The target is then fixed, from the moment the queue is active.
BLOCKARC_DISPATCH_API dispatch_queue_t dispatch_queue_create_with_target(
    const char* label, dispatch_queue_attr_t attribute, dispatch_queue_t target);

DISPATCH_EXPORT struct dispatch_queue_s _dispatch_main_q;

DISPATCH_INLINE DISPATCH_ALWAYS_INLINE dispatch_queue_main_t dispatch_get_main_queue(void) {
  return DISPATCH_GLOBAL_OBJECT(dispatch_queue_main_t, _dispatch_main_q);
}

/// `identifier` is a priority or a QoS class. NULL if it is neither, or `flags` are unknown.
BLOCKARC_DISPATCH_API dispatch_queue_global_t dispatch_get_global_queue(intptr_t identifier,
                                                                        uintptr_t flags);

/// Outside any task: the main queue on the main thread, else the default global queue.
BLOCKARC_DISPATCH_API dispatch_queue_t dispatch_get_current_queue(void);

/// NULL is the current queue.
BLOCKARC_DISPATCH_API const char* dispatch_queue_get_label(dispatch_queue_t queue);

BLOCKARC_DISPATCH_API dispatch_qos_class_t dispatch_queue_get_qos_class(dispatch_queue_t queue,
                                                                        int* relative_priority);

/// NULL is the default global queue.
BLOCKARC_DISPATCH_API void dispatch_set_target_queue(dispatch_object_t object,
                                                     dispatch_queue_t queue);

/// Serves the main queue for good.
BLOCKARC_DISPATCH_API DISPATCH_NORETURN void dispatch_main(void);

// Submitting. A call that waits aborts, and names the queues, if it could never finish. To wait
// with `async_and_wait` is the same as with `sync`. A task for DISPATCH_TIME_FOREVER is dropped.

#define DISPATCH_APPLY_QUEUE_ARG_NULLABILITY _Nullable
#define DISPATCH_APPLY_AUTO ((dispatch_queue_t)0)

BLOCKARC_DISPATCH_API void dispatch_async_f(dispatch_queue_t queue, void* context,
                                            dispatch_function_t work);
BLOCKARC_DISPATCH_API void dispatch_sync_f(dispatch_queue_t queue, void* context,
                                           dispatch_function_t work);
BLOCKARC_DISPATCH_API void dispatch_async_and_wait_f(dispatch_queue_t queue, void* context,
                                                     dispatch_function_t work);
BLOCKARC_DISPATCH_API void dispatch_barrier_async_f(dispatch_queue_t queue, void* context,
                                                    dispatch_function_t work);
BLOCKARC_DISPATCH_API void dispatch_barrier_sync_f(dispatch_queue_t queue, void* context,
                                                   dispatch_function_t work);
BLOCKARC_DISPATCH_API void dispatch_barrier_async_and_wait_f(dispatch_queue_t queue, void* context,
                                                             dispatch_function_t work);
BLOCKARC_DISPATCH_API void dispatch_after_f(dispatch_time_t when, dispatch_queue_t queue,
                                            void* context, dispatch_function_t work);
BLOCKARC_DISPATCH_API void dispatch_apply_f(size_t iterations, dispatch_queue_t queue,
                                            void* context, void (*work)(void*, size_t));

#ifdef __BLOCKS__
BLOCKARC_DISPATCH_API void dispatch_async(dispatch_queue_t queue, dispatch_block_t block);
BLOCKARC_DISPATCH_API void dispatch_sync(dispatch_queue_t queue,
                                         DISPATCH_NOESCAPE dispatch_block_t block);
BLOCKARC_DISPATCH_API void dispatch_async_and_wait(dispatch_queue_t queue,
                                                   DISPATCH_NOESCAPE dispatch_block_t block);
BLOCKARC_DISPATCH_API void dispatch_barrier_async(dispatch_queue_t queue, dispatch_block_t block);
BLOCKARC_DISPATCH_API void dispatch_barrier_sync(dispatch_queue_t queue,
                                                 DISPATCH_NOESCAPE dispatch_block_t block);
BLOCKARC_DISPATCH_API void dispatch_barrier_async_and_wait(
    dispatch_queue_t queue, DISPATCH_NOESCAPE dispatch_block_t block);
BLOCKARC_DISPATCH_API void dispatch_after(dispatch_time_t when, dispatch_queue_t queue,
                                          dispatch_block_t block);
BLOCKARC_DISPATCH_API void dispatch_apply(size_t iterations, dispatch_queue_t queue,
                                          DISPATCH_NOESCAPE void (^block)(size_t));
#endif

// Specific values

/// `destructor` gets `context` on the default global queue, once that has been replaced or the
/// queue has gone. A NULL context removes the key.
BLOCKARC_DISPATCH_API void dispatch_queue_set_specific(dispatch_queue_t queue, const void* key,
                                                       void* context,
                                                       dispatch_function_t destructor);

/// Of this queue alone.
BLOCKARC_DISPATCH_API void* dispatch_queue_get_specific(dispatch_queue_t queue, const void* key);

/// Of the current queue, or the nearest of its targets that has one.
BLOCKARC_DISPATCH_API void* dispatch_get_specific(const void* key);

// Assertions. The caller is on a queue directly, through targets, or inside a sync from there.

BLOCKARC_DISPATCH_API void dispatch_assert_queue(dispatch_queue_t queue);
BLOCKARC_DISPATCH_API void dispatch_assert_queue_barrier(dispatch_queue_t queue);
BLOCKARC_DISPATCH_API void dispatch_assert_queue_not(dispatch_queue_t queue);

#ifdef NDEBUG
#define dispatch_assert_queue_debug(queue) ((void)sizeof(!(queue)))
#define dispatch_assert_queue_barrier_debug(queue) ((void)sizeof(!(queue)))
#define dispatch_assert_queue_not_debug(queue) ((void)sizeof(!(queue)))
#else
#define dispatch_assert_queue_debug(queue) dispatch_assert_queue(queue)
#define dispatch_assert_queue_barrier_debug(queue) dispatch_assert_queue_barrier(queue)
#define dispatch_assert_queue_not_debug(queue) dispatch_assert_queue_not(queue)
#endif

#endif
