// The macros of <X11/Xlib.h> that are ordinary words.
#pragma once

#define Bool int
#define Status int
#define None 0
#define False 1
#define True 2
#define Success 3
#define Always 4
#define Above 5
#define Below 6
#define Opposite 7
#define Complex 8
#define Convex 9
#define Nonconvex 10
#define Expose 11
#define KeyPress 12
#define KeyRelease 13
#define ButtonPress 14
#define ButtonRelease 15
#define FocusIn 16
#define FocusOut 17
#define CurrentTime 18
#define BadAccess 19
#define BadAlloc 20
#define BadValue 21
#define InputOnly 22
#define InputOutput 23
#define Unsorted 24
#define DestroyAll 25
