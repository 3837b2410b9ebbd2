// ARC ownership: objects, the four pointer kinds, pools, properties and associations.
#pragma once

#include <blockarc/arc/associated.hpp>
#include <blockarc/arc/autorelease_pool.hpp>
#include <blockarc/arc/autoreleasing.hpp>
#include <blockarc/arc/casts.hpp>
#include <blockarc/arc/object.hpp>
#include <blockarc/arc/properties.hpp>
#include <blockarc/arc/send.hpp>
#include <blockarc/arc/strong.hpp>
#include <blockarc/arc/synchronized.hpp>
#include <blockarc/arc/unsafe_unretained.hpp>
#include <blockarc/arc/weak.hpp>
