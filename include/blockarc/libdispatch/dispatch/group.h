// Groups.
#ifndef BLOCKARC_DISPATCH_GROUP_H
#define BLOCKARC_DISPATCH_GROUP_H

#include "queue.h"

typedef struct dispatch_group_s* dispatch_group_t;

/// NULL if there is no memory. A group that is not empty outlives its last reference.
BLOCKARC_DISPATCH_API dispatch_group_t dispatch_group_create(void);

BLOCKARC_DISPATCH_API void dispatch_group_enter(dispatch_group_t group);
BLOCKARC_DISPATCH_API void dispatch_group_leave(dispatch_group_t group);

/// Zero once the group is empty; else the time ran out.
BLOCKARC_DISPATCH_API intptr_t dispatch_group_wait(dispatch_group_t group, dispatch_time_t timeout);

BLOCKARC_DISPATCH_API void dispatch_group_async_f(dispatch_group_t group, dispatch_queue_t queue,
                                                  void* context, dispatch_function_t work);
BLOCKARC_DISPATCH_API void dispatch_group_notify_f(dispatch_group_t group, dispatch_queue_t queue,
                                                   void* context, dispatch_function_t work);

#ifdef __BLOCKS__
BLOCKARC_DISPATCH_API void dispatch_group_async(dispatch_group_t group, dispatch_queue_t queue,
                                                dispatch_block_t block);
BLOCKARC_DISPATCH_API void dispatch_group_notify(dispatch_group_t group, dispatch_queue_t queue,
                                                 dispatch_block_t block);
#endif

#endif
