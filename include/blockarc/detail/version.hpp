// The library's version. The build files read it from here.
#pragma once

#define BLOCKARC_VERSION_MAJOR 0
#define BLOCKARC_VERSION_MINOR 2
#define BLOCKARC_VERSION_PATCH 0
