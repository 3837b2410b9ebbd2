// The unprefixed macros of <Python.h> and <structmember.h>, and the feature macros that they set.
#pragma once

#ifndef _GNU_SOURCE
#define _GNU_SOURCE 1
#endif
#undef _FILE_OFFSET_BITS
#define _FILE_OFFSET_BITS 64

#define HAVE_FORK 1
#define WITH_THREAD
#define WAIT_LOCK 1
#define NOWAIT_LOCK 0
#define READONLY 1
#define RESTRICTED 6
#define T_INT 1
#define T_STRING 5
#define T_OBJECT 6
#define T_NONE 20
