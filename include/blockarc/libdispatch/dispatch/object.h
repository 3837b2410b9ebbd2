// What every object has: a count, a context, a finalizer, and a state of activity.
#ifndef BLOCKARC_DISPATCH_OBJECT_H
#define BLOCKARC_DISPATCH_OBJECT_H

#include "base.h"
#include "tags.h"

#ifdef __cplusplus

typedef struct dispatch_object_s* dispatch_object_t;

#define DISPATCH_DECL(name) DISPATCH_DECL_SUBCLASS(name, dispatch_object)
#define DISPATCH_DECL_SUBCLASS(name, base) typedef struct name##_s : base##_s{} * name##_t
#define DISPATCH_GLOBAL_OBJECT(type, object) (static_cast<type>(&(object)))

#else

/// As a parameter, it takes any of these pointers, and is passed as a pointer is.
typedef union {
  struct dispatch_object_s* _do;
  struct dispatch_data_s* _ddata;
  struct dispatch_group_s* _dg;
  struct dispatch_io_s* _dchannel;
  struct dispatch_queue_s* _dq;
  struct dispatch_queue_attr_s* _dqa;
  struct dispatch_semaphore_s* _dsema;
  struct dispatch_source_s* _ds;
} dispatch_object_t DISPATCH_TRANSPARENT_UNION;

#define DISPATCH_DECL(name) typedef struct name##_s* name##_t
#define DISPATCH_DECL_SUBCLASS(name, base) typedef base##_t name##_t
#define DISPATCH_GLOBAL_OBJECT(type, object) ((type) & (object))

#endif

// For programs that declare more of libdispatch themselves.
#define DISPATCH_DATA_DECL(name) DISPATCH_DECL(name)
#define DISPATCH_SOURCE_DECL(name) DISPATCH_DECL(name);
#define DISPATCH_SOURCE_TYPE_DECL(name) \
  DISPATCH_EXPORT const struct dispatch_source_type_s _dispatch_source_type_##name

#ifdef __BLOCKS__
typedef void (^dispatch_block_t)(void);
#endif

/// Both do nothing to the main and global queues, queue attributes and dispatch_data_empty.
BLOCKARC_DISPATCH_API void dispatch_retain(dispatch_object_t object);
BLOCKARC_DISPATCH_API void dispatch_release(dispatch_object_t object);

BLOCKARC_DISPATCH_API void* dispatch_get_context(dispatch_object_t object);
BLOCKARC_DISPATCH_API void dispatch_set_context(dispatch_object_t object, void* context);

/// Once the object has gone, its target runs `finalizer` with the context, unless that is NULL.
BLOCKARC_DISPATCH_API void dispatch_set_finalizer_f(dispatch_object_t object,
                                                    dispatch_function_t finalizer);

/// These three affect only sources, and queues that the program made.
BLOCKARC_DISPATCH_API void dispatch_activate(dispatch_object_t object);
BLOCKARC_DISPATCH_API void dispatch_suspend(dispatch_object_t object);
BLOCKARC_DISPATCH_API void dispatch_resume(dispatch_object_t object);

/// Prints what the object is, and the message, to stderr.
BLOCKARC_DISPATCH_API void dispatch_debug(dispatch_object_t object, const char* format, ...)
    BLOCKARC_DISPATCH_GNU(__format__(__printf__, 2, 3));
BLOCKARC_DISPATCH_API void dispatch_debugv(dispatch_object_t object, const char* format,
                                           va_list arguments)
    BLOCKARC_DISPATCH_GNU(__format__(__printf__, 2, 0));

#endif
