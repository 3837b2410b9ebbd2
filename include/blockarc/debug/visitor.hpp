// debug::visitor. It is defined with the objects, whose hooks take one in every build.
#pragma once

#include <blockarc/arc/visitor.hpp>
