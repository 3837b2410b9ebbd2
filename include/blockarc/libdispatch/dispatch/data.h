// Immutable bytes, in one or more regions. Each data that a function returns is to be released.
#ifndef BLOCKARC_DISPATCH_DATA_H
#define BLOCKARC_DISPATCH_DATA_H

#include "queue.h"

typedef struct dispatch_data_s* dispatch_data_t;

/// Whatever is empty is this one.
DISPATCH_EXPORT struct dispatch_data_s _dispatch_data_empty;
#define dispatch_data_empty (&_dispatch_data_empty)

// The constants are blocks whatever their declared type. They cannot be called.
#ifdef __BLOCKS__
#define BLOCKARC_DISPATCH_DESTRUCTOR dispatch_block_t
#else
#define BLOCKARC_DISPATCH_DESTRUCTOR dispatch_function_t
#endif
#define DISPATCH_DATA_DESTRUCTOR_TYPE_DECL(name) \
  DISPATCH_EXPORT const BLOCKARC_DISPATCH_DESTRUCTOR _dispatch_data_destructor_##name
DISPATCH_DATA_DESTRUCTOR_TYPE_DECL(free);
DISPATCH_DATA_DESTRUCTOR_TYPE_DECL(munmap);
#define DISPATCH_DATA_DESTRUCTOR_FREE (_dispatch_data_destructor_free)
#if BLOCKARC_DISPATCH_POSIX
#define DISPATCH_DATA_DESTRUCTOR_MUNMAP (_dispatch_data_destructor_munmap)
#endif

BLOCKARC_DISPATCH_API size_t dispatch_data_get_size(dispatch_data_t data);

/// The same bytes in one region, which is valid until the result is released. If there is no
/// memory, the result and the buffer are NULL and the size is 0.
BLOCKARC_DISPATCH_API dispatch_data_t dispatch_data_create_map(dispatch_data_t data,
                                                               const void** buffer, size_t* size);

/// NULL if the size would overflow.
BLOCKARC_DISPATCH_API dispatch_data_t dispatch_data_create_concat(dispatch_data_t first,
                                                                  dispatch_data_t second);

/// Cut short at the end of the data.
BLOCKARC_DISPATCH_API dispatch_data_t dispatch_data_create_subrange(dispatch_data_t data,
                                                                    size_t offset, size_t length);

/// The region that holds `location`, and where it starts. Past the end: empty, and the size.
BLOCKARC_DISPATCH_API dispatch_data_t dispatch_data_copy_region(dispatch_data_t data,
                                                                size_t location, size_t* offset);

#ifdef __BLOCKS__

/// Copies the bytes if `destructor` is NULL. Otherwise it uses them where they are, and submits
/// `destructor` to `queue` after their last use.
BLOCKARC_DISPATCH_API dispatch_data_t dispatch_data_create(const void* buffer, size_t size,
                                                           dispatch_queue_t queue,
                                                           dispatch_block_t destructor);

typedef bool (^dispatch_data_applier_t)(dispatch_data_t region, size_t offset, const void* buffer,
                                        size_t size);

/// Calls `applier` for each region, until it returns false. Returns whether it never did.
BLOCKARC_DISPATCH_API bool dispatch_data_apply(dispatch_data_t data,
                                               DISPATCH_NOESCAPE dispatch_data_applier_t applier);

#endif

#endif
