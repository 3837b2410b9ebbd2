// Points in time, on the steady clock or the wall clock.
#ifndef BLOCKARC_DISPATCH_TIME_H
#define BLOCKARC_DISPATCH_TIME_H

#include "base.h"

typedef uint64_t dispatch_time_t;
struct timespec;

#ifdef __cplusplus
static const dispatch_time_t DISPATCH_WALLTIME_NOW = DISPATCH_TIME_FOREVER - 1;
#else
#define DISPATCH_WALLTIME_NOW (DISPATCH_TIME_FOREVER - 1)
#endif

/// `delta` nanoseconds after `when`, on the same clock. Overflow gives DISPATCH_TIME_FOREVER.
BLOCKARC_DISPATCH_API dispatch_time_t dispatch_time(dispatch_time_t when, int64_t delta);

/// `delta` nanoseconds after `when`, on the wall clock. NULL is now.
BLOCKARC_DISPATCH_API dispatch_time_t dispatch_walltime(const struct timespec* when, int64_t delta);

#endif
