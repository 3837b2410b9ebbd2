// The hooks of libdispatch's introspection build. A program may define them; they are never called.
#ifndef BLOCKARC_DISPATCH_INTROSPECTION_H
#define BLOCKARC_DISPATCH_INTROSPECTION_H

#include "dispatch.h"

DISPATCH_EXPORT void dispatch_introspection_hook_queue_create(dispatch_queue_t queue);
DISPATCH_EXPORT void dispatch_introspection_hook_queue_destroy(dispatch_queue_t queue);
DISPATCH_EXPORT void dispatch_introspection_hook_queue_item_enqueue(dispatch_queue_t queue,
                                                                    dispatch_object_t item);
DISPATCH_EXPORT void dispatch_introspection_hook_queue_item_dequeue(dispatch_queue_t queue,
                                                                    dispatch_object_t item);
DISPATCH_EXPORT void dispatch_introspection_hook_queue_item_complete(dispatch_object_t item);
DISPATCH_EXPORT void dispatch_introspection_hook_queue_callout_begin(dispatch_queue_t queue,
                                                                     void* context,
                                                                     dispatch_function_t work);
DISPATCH_EXPORT void dispatch_introspection_hook_queue_callout_end(dispatch_queue_t queue,
                                                                   void* context,
                                                                   dispatch_function_t work);

#endif
