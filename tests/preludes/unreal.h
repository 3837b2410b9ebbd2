// The unprefixed macros of Unreal Engine's core headers.
#pragma once

#undef check
#undef verify
#define check(condition) { if (!(condition)) __builtin_trap(); }
#define checkf(condition, ...) check(condition)
#define checkSlow(condition) check(condition)
#define verify(condition) check(condition)
#define verifyf(condition, ...) check(condition)
#define ensure(condition) (!!(condition))
#define ensureAlways(condition) ensure(condition)
#define ensureMsgf(condition, ...) ensure(condition)
#define unimplemented() check(false)
#define TEXT(text) u##text
#define LIKELY(condition) (condition)
#define UNLIKELY(condition) (condition)
#define FORCEINLINE inline
#define RESTRICT __restrict
#define PI (3.14159265f)
#define DELTA (0.00001f)
#define IN
#define OUT
