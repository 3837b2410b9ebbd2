// The unprefixed macros of <glib.h>.
#pragma once

#include <sys/param.h>  // Has MIN and MAX, which GLib replaces.

#undef MIN
#undef MAX
#define FALSE (0)
#define TRUE (!FALSE)
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define ABS(a) ((a) < 0 ? -(a) : (a))
#define CLAMP(a, low, high) MIN(MAX(a, low), high)
