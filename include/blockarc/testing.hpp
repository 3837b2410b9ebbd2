// Deterministic tests of concurrent code: a seeded scheduler with a virtual clock.
#pragma once

#include <blockarc/dispatch.hpp>
#include <blockarc/testing/explore.hpp>
#include <blockarc/testing/hunt.hpp>
#include <blockarc/testing/scheduler.hpp>
#include <blockarc/testing/yield.hpp>
