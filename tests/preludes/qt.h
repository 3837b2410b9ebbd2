// The unprefixed macros that any Qt header brings, unless QT_NO_KEYWORDS is defined.
#pragma once

#define slots
#define signals public
#define emit
#define forever for (;;)
#define foreach(variable, container) for (variable : container)
#define SIGNAL(name) "2" #name
#define SLOT(name) "1" #name
#define METHOD(name) "0" #name
