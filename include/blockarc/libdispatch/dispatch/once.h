// Running something once.
#ifndef BLOCKARC_DISPATCH_ONCE_H
#define BLOCKARC_DISPATCH_ONCE_H

#include "object.h"

/// Starts as zero, and is -1 once the work has run.
typedef intptr_t dispatch_once_t;

/// Other callers wait, and all see what the work did. Recursion aborts.
BLOCKARC_DISPATCH_API void dispatch_once_f(dispatch_once_t* predicate, void* context,
                                           dispatch_function_t work);
#ifdef __BLOCKS__
BLOCKARC_DISPATCH_API void dispatch_once(dispatch_once_t* predicate,
                                         DISPATCH_NOESCAPE dispatch_block_t block);
#endif

#ifdef __GNUC__

// After the first run a call is one load, whose acquire pairs with the store that ends that run.
#define DISPATCH_ONCE_INLINE_FASTPATH 1
#define BLOCKARC_DISPATCH_HAS_RUN(predicate) \
  __builtin_expect((predicate) && __atomic_load_n(predicate, __ATOMIC_ACQUIRE) == -1, 1)

DISPATCH_INLINE DISPATCH_ALWAYS_INLINE void _dispatch_once_f(dispatch_once_t* predicate,
                                                             void* context,
                                                             dispatch_function_t work) {
  if (!BLOCKARC_DISPATCH_HAS_RUN(predicate)) dispatch_once_f(predicate, context, work);
}
#define dispatch_once_f _dispatch_once_f

#ifdef __BLOCKS__
DISPATCH_INLINE DISPATCH_ALWAYS_INLINE void _dispatch_once(
    dispatch_once_t* predicate, DISPATCH_NOESCAPE dispatch_block_t block) {
  if (!BLOCKARC_DISPATCH_HAS_RUN(predicate)) dispatch_once(predicate, block);
}
#define dispatch_once _dispatch_once
#endif

#endif

#endif
