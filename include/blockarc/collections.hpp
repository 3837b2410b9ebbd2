// Thread-safe collections that do not keep their objects alive.
#pragma once

#include <blockarc/arc.hpp>
#include <blockarc/collections/weak_key_map.hpp>
#include <blockarc/collections/weak_set.hpp>
#include <blockarc/collections/weak_value_map.hpp>
