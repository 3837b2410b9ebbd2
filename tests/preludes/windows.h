// <windows.h> with the macros that Microsoft's has. MinGW leaves out min and max, which libstdc++
// would not survive, so the standard headers go first.
#pragma once

#include <bits/stdc++.h>
#include <windows.h>

#define min(a, b) (((a) < (b)) ? (a) : (b))
#define max(a, b) (((a) > (b)) ? (a) : (b))
#define small char

// MinGW's has these too. They are spelled out for .ci/sources.py, which reads only this file.
#ifndef near
#define near
#define far
#define pascal
#define cdecl
#define CONST const
#define OPTIONAL
#endif
#ifndef interface
#define interface struct
#endif
