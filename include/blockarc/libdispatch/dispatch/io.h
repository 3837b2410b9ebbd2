// Channels, dispatch_read and dispatch_write. For POSIX systems.
#ifndef BLOCKARC_DISPATCH_IO_H
#define BLOCKARC_DISPATCH_IO_H

#include "data.h"

#if BLOCKARC_DISPATCH_POSIX

typedef struct dispatch_io_s* dispatch_io_t;
typedef int dispatch_fd_t;

typedef unsigned long dispatch_io_type_t;
#define DISPATCH_IO_STREAM 0
#define DISPATCH_IO_RANDOM 1

typedef unsigned long dispatch_io_close_flags_t;
#define DISPATCH_IO_STOP 0x1

typedef unsigned long dispatch_io_interval_flags_t;
#define DISPATCH_IO_STRICT_INTERVAL 0x1

/// Later operations fail with ECANCELED. With DISPATCH_IO_STOP, so do pending ones.
BLOCKARC_DISPATCH_API void dispatch_io_close(dispatch_io_t channel,
                                             dispatch_io_close_flags_t flags);

/// -1 if the channel is closed, or its path has not been opened.
BLOCKARC_DISPATCH_API dispatch_fd_t dispatch_io_get_descriptor(dispatch_io_t channel);

/// For later operations. Each mark moves the other, if that is in its way.
BLOCKARC_DISPATCH_API void dispatch_io_set_high_water(dispatch_io_t channel, size_t high_water);
BLOCKARC_DISPATCH_API void dispatch_io_set_low_water(dispatch_io_t channel, size_t low_water);

/// Without DISPATCH_IO_STRICT_INTERVAL the low-water mark still holds.
BLOCKARC_DISPATCH_API void dispatch_io_set_interval(dispatch_io_t channel, uint64_t interval,
                                                    dispatch_io_interval_flags_t flags);

#ifdef __BLOCKS__

/// Waits for input, and reads what there is, up to `length`. The handler is submitted once no
/// operation or channel uses the descriptor any more, and so may close it.
BLOCKARC_DISPATCH_API void dispatch_read(dispatch_fd_t descriptor, size_t length,
                                         dispatch_queue_t queue,
                                         void (^handler)(dispatch_data_t data, int error));

/// Likewise. The handler gets what could not be written, or NULL.
BLOCKARC_DISPATCH_API void dispatch_write(dispatch_fd_t descriptor, dispatch_data_t data,
                                          dispatch_queue_t queue,
                                          void (^handler)(dispatch_data_t rest, int error));

/// NULL if there is no such type, or no memory. `cleanup`, which may be NULL, runs once every
/// channel of the descriptor is closed or gone; or at once, with the error, if that does not suit.
BLOCKARC_DISPATCH_API dispatch_io_t dispatch_io_create(dispatch_io_type_t type,
                                                       dispatch_fd_t descriptor,
                                                       dispatch_queue_t queue,
                                                       void (^cleanup)(int error));

/// Also NULL if the path is not absolute. The first operation opens it.
BLOCKARC_DISPATCH_API dispatch_io_t dispatch_io_create_with_path(dispatch_io_type_t type,
                                                                 const char* path, int flags,
                                                                 mode_t mode,
                                                                 dispatch_queue_t queue,
                                                                 void (^cleanup)(int error));

/// On the descriptor or the path of `other`, with none of its settings.
BLOCKARC_DISPATCH_API dispatch_io_t dispatch_io_create_with_io(dispatch_io_type_t type,
                                                               dispatch_io_t other,
                                                               dispatch_queue_t queue,
                                                               void (^cleanup)(int error));

typedef void (^dispatch_io_handler_t)(bool done, dispatch_data_t data, int error);

/// The offset of a random channel counts from where the descriptor was when the channel was made.
BLOCKARC_DISPATCH_API void dispatch_io_read(dispatch_io_t channel, off_t offset, size_t length,
                                            dispatch_queue_t queue, dispatch_io_handler_t handler);
BLOCKARC_DISPATCH_API void dispatch_io_write(dispatch_io_t channel, off_t offset,
                                             dispatch_data_t data, dispatch_queue_t queue,
                                             dispatch_io_handler_t handler);

/// Runs on the channel's target, between the earlier and the later transfers of the descriptor.
BLOCKARC_DISPATCH_API void dispatch_io_barrier(dispatch_io_t channel, dispatch_block_t barrier);

#endif
#endif

#endif
