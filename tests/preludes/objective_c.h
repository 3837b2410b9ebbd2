// What Objective-C++ code has in scope, spelled as Apple's <objc/objc.h> spells it. `self` and
// `super` are the compiler's own, inside a method.
#pragma once

typedef struct objc_class* Class;
typedef struct objc_object* id;
typedef struct objc_selector* SEL;
typedef id (*IMP)(id, SEL, ...);
typedef signed char BOOL;

#define YES __objc_yes
#define NO __objc_no
#define nil nullptr
#define Nil nullptr

__attribute__((objc_root_class))
@interface Root
- (BOOL)isEqual:(id)other;
@end

@interface Leaf : Root
@end

@implementation Leaf
- (BOOL)isEqual:(id)other {
  return other != nil && (other == self || [super isEqual:other]) ? YES : NO;
}
@end
