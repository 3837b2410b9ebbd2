// libdispatch's interface, for C99, C++11 and Objective-C. These are only declarations: one C++20
// file of the program includes <blockarc/libdispatch.hpp>, or it links blockarc::libdispatch.
//
// The calls that take a block are declared under -fblocks. No function throws. Misuse prints its
// cause and aborts, and so does lack of memory in a function that has no NULL to return for it.
#ifndef BLOCKARC_DISPATCH_DISPATCH_H
#define BLOCKARC_DISPATCH_DISPATCH_H

// Programs were written against a header in a system directory, which their warnings do not reach.
#if defined(__GNUC__) && __INCLUDE_LEVEL__ > 0 && !defined(BLOCKARC_DETAIL_OWN_WARNINGS)
#pragma GCC system_header
#endif

#define __DISPATCH_PUBLIC__  // How programs ask whether this header has been included.

#include "../os/object.h"
#include "base.h"
#include "block.h"
#include "data.h"
#include "group.h"
#include "io.h"
#include "object.h"
#include "once.h"
#include "queue.h"
#include "semaphore.h"
#include "source.h"
#include "time.h"

#endif
