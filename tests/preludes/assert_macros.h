// The macros without underscores of Apple's <AssertMacros.h>, which older SDKs define by default.
#pragma once

#undef check
#undef verify
#define check(condition) do { if (!(condition)) __builtin_trap(); } while (false)
#define check_string(condition, message) check(condition)
#define check_noerr(error) check((error) == 0)
#define ncheck(error) check_noerr(error)
#define verify(condition) check(condition)
#define verify_action(condition, action) do { if (!(condition)) { action; } } while (false)
#define verify_noerr(error) check_noerr(error)
#define require(condition, label) verify_action(condition, goto label)
#define require_action(condition, label, action) verify_action(condition, action; goto label)
#define require_quiet(condition, label) require(condition, label)
#define require_string(condition, label, message) require(condition, label)
#define require_noerr(error, label) require((error) == 0, label)
#define nrequire(error, label) require_noerr(error, label)
#define debug_string(message) static_cast<void>(message)
