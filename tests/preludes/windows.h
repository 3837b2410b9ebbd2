// <windows.h> with the macros that Microsoft's has. MinGW leaves out min and max, which libstdc++
// would not survive, so the standard headers go first.
#pragma once

#include <bits/stdc++.h>
#include <windows.h>

#define min(a, b) (((a) < (b)) ? (a) : (b))
#define max(a, b) (((a) > (b)) ? (a) : (b))
#define small char
