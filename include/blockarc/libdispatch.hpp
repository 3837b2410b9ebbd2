// Opt-in: defines the functions of <dispatch/dispatch.h>. Include it in one file of the program.
//
// That file is C++20, and needs no -fblocks to serve callers that have it. It may go on to use
// <dispatch/dispatch.h>, which this includes, unless it has included gcd.hpp first.
#pragma once

#include <blockarc/c_api/block.hpp>
#include <blockarc/c_api/data.hpp>
#include <blockarc/c_api/handles.hpp>
#include <blockarc/c_api/object.hpp>
#include <blockarc/c_api/queue.hpp>
#include <blockarc/c_api/source.hpp>

#if BLOCKARC_DETAIL_POSIX
#include <blockarc/c_api/io.hpp>
#endif
