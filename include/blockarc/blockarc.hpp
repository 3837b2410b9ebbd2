// Ownership, blocks, weak collections and dispatch. The other top-level headers are opt-in.
#pragma once

#include <blockarc/arc.hpp>
#include <blockarc/block.hpp>
#include <blockarc/collections.hpp>
#include <blockarc/dispatch.hpp>
