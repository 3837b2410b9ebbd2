// Blocks and byref variables, with the ownership that they rest on.
#pragma once

#include <blockarc/arc.hpp>
#include <blockarc/block/block.hpp>
#include <blockarc/block/byref.hpp>
#include <blockarc/block/native.hpp>
#include <blockarc/block/stack_block.hpp>
#include <blockarc/block/weak_block.hpp>
