// Opt-in: libdispatch's C names, in place of <dispatch/dispatch.h>.
//
// They are C++ names in a namespace of their own, so other files of the same program may go on
// using a real libdispatch. As in C, misuse ends the process; the message names the cause.
#pragma once

#include <blockarc/dispatch.hpp>
#include <blockarc/gcd/base.hpp>
#include <blockarc/gcd/block.hpp>
#include <blockarc/gcd/data.hpp>
#include <blockarc/gcd/group.hpp>
#include <blockarc/gcd/macros.hpp>
#include <blockarc/gcd/object.hpp>
#include <blockarc/gcd/once.hpp>
#include <blockarc/gcd/queue.hpp>
#include <blockarc/gcd/semaphore.hpp>
#include <blockarc/gcd/source.hpp>
#include <blockarc/gcd/submit.hpp>
#include <blockarc/gcd/time.hpp>

#if BLOCKARC_DETAIL_POSIX
#include <blockarc/gcd/io.hpp>
#include <blockarc/io.hpp>
#endif

using namespace blockarc::gcd::names;
