// Semaphores.
#ifndef BLOCKARC_DISPATCH_SEMAPHORE_H
#define BLOCKARC_DISPATCH_SEMAPHORE_H

#include "object.h"
#include "time.h"

typedef struct dispatch_semaphore_s* dispatch_semaphore_t;

/// NULL if `value` is negative, or there is no memory.
BLOCKARC_DISPATCH_API dispatch_semaphore_t dispatch_semaphore_create(intptr_t value);

/// Zero if it took one from the count; else the time ran out.
BLOCKARC_DISPATCH_API intptr_t dispatch_semaphore_wait(dispatch_semaphore_t semaphore,
                                                       dispatch_time_t timeout);

/// Not zero if a thread was waiting.
BLOCKARC_DISPATCH_API intptr_t dispatch_semaphore_signal(dispatch_semaphore_t semaphore);

#endif
