// Sources. A type of source is defined only where the system has it.
#ifndef BLOCKARC_DISPATCH_SOURCE_H
#define BLOCKARC_DISPATCH_SOURCE_H

#include "queue.h"

typedef struct dispatch_source_s* dispatch_source_t;
typedef const struct dispatch_source_type_s* dispatch_source_type_t;

DISPATCH_SOURCE_TYPE_DECL(data_add);
DISPATCH_SOURCE_TYPE_DECL(data_or);
DISPATCH_SOURCE_TYPE_DECL(data_replace);
DISPATCH_SOURCE_TYPE_DECL(timer);
#define DISPATCH_SOURCE_TYPE_DATA_ADD (&_dispatch_source_type_data_add)
#define DISPATCH_SOURCE_TYPE_DATA_OR (&_dispatch_source_type_data_or)
#define DISPATCH_SOURCE_TYPE_DATA_REPLACE (&_dispatch_source_type_data_replace)
#define DISPATCH_SOURCE_TYPE_TIMER (&_dispatch_source_type_timer)

#if BLOCKARC_DISPATCH_POSIX
DISPATCH_SOURCE_TYPE_DECL(read);
DISPATCH_SOURCE_TYPE_DECL(write);
DISPATCH_SOURCE_TYPE_DECL(signal);
#define DISPATCH_SOURCE_TYPE_READ (&_dispatch_source_type_read)
#define DISPATCH_SOURCE_TYPE_WRITE (&_dispatch_source_type_write)
#define DISPATCH_SOURCE_TYPE_SIGNAL (&_dispatch_source_type_signal)
#endif

#ifdef __linux__
DISPATCH_SOURCE_TYPE_DECL(proc);
DISPATCH_SOURCE_TYPE_DECL(vnode);
#define DISPATCH_SOURCE_TYPE_PROC (&_dispatch_source_type_proc)
#define DISPATCH_SOURCE_TYPE_VNODE (&_dispatch_source_type_vnode)
#endif

typedef unsigned long dispatch_source_timer_flags_t;
typedef unsigned long dispatch_source_proc_flags_t;
typedef unsigned long dispatch_source_vnode_flags_t;

/// There are no such sources. Portable programs still name their flags.
typedef unsigned long dispatch_source_mach_send_flags_t;
typedef unsigned long dispatch_source_memorypressure_flags_t;
#define DISPATCH_MACH_SEND_DEAD 0x1
#define DISPATCH_MEMORYPRESSURE_NORMAL 0x1
#define DISPATCH_MEMORYPRESSURE_WARN 0x2
#define DISPATCH_MEMORYPRESSURE_CRITICAL 0x4

/// An inactive source, or NULL if the handle or the mask does not suit the type, or the system
/// lacks the resources. A NULL queue is the default global queue.
BLOCKARC_DISPATCH_API dispatch_source_t dispatch_source_create(dispatch_source_type_t type,
                                                               uintptr_t handle, uintptr_t mask,
                                                               dispatch_queue_t queue);

/// NULL removes a handler, and a function gets the source's context. The registration handler runs
/// once the source is watching, and the cancel handler after the last event.
BLOCKARC_DISPATCH_API void dispatch_source_set_event_handler_f(dispatch_source_t source,
                                                               dispatch_function_t handler);
BLOCKARC_DISPATCH_API void dispatch_source_set_cancel_handler_f(dispatch_source_t source,
                                                                dispatch_function_t handler);
BLOCKARC_DISPATCH_API void dispatch_source_set_registration_handler_f(dispatch_source_t source,
                                                                      dispatch_function_t handler);
#ifdef __BLOCKS__
BLOCKARC_DISPATCH_API void dispatch_source_set_event_handler(dispatch_source_t source,
                                                             dispatch_block_t handler);
BLOCKARC_DISPATCH_API void dispatch_source_set_cancel_handler(dispatch_source_t source,
                                                              dispatch_block_t handler);
BLOCKARC_DISPATCH_API void dispatch_source_set_registration_handler(dispatch_source_t source,
                                                                    dispatch_block_t handler);
#endif

BLOCKARC_DISPATCH_API void dispatch_source_cancel(dispatch_source_t source);
BLOCKARC_DISPATCH_API intptr_t dispatch_source_testcancel(dispatch_source_t source);

BLOCKARC_DISPATCH_API uintptr_t dispatch_source_get_handle(dispatch_source_t source);
BLOCKARC_DISPATCH_API uintptr_t dispatch_source_get_mask(dispatch_source_t source);

/// For the event handler: what has happened since its last call.
BLOCKARC_DISPATCH_API uintptr_t dispatch_source_get_data(dispatch_source_t source);

/// Adds, ors or replaces. A sum wraps, and a result of zero is no event.
BLOCKARC_DISPATCH_API void dispatch_source_merge_data(dispatch_source_t source, uintptr_t value);

/// An interval of DISPATCH_TIME_FOREVER fires once. One of zero is one nanosecond.
BLOCKARC_DISPATCH_API void dispatch_source_set_timer(dispatch_source_t source,
                                                     dispatch_time_t start, uint64_t interval,
                                                     uint64_t leeway);

#endif
