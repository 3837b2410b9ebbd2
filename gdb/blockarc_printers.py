"""gdb pretty-printers for blockarc's pointers, blocks and byrefs.

    (gdb) source /usr/local/share/blockarc/gdb/blockarc_printers.py

They only read memory, so they work on a core file too. Atomics are read as plain words, which
makes them independent of the standard library.
"""
import re

import gdb
import gdb.printing

ABI = re.compile(r"blockarc::v\d+(_diagnostics)?::")
NOISE = re.compile(ABI.pattern + r"|\(anonymous namespace\)::")

# arc/header.hpp, arc/zombies.hpp, block/body.hpp and block/byref_handle.hpp define these.
DYING = 1
COUNT_SHIFT = 27
ZOMBIE_BYTES = b"\xdb" * 4
STORAGE = ("heap", "global", "stack")
ON_STACK = 1
TAG_BITS = 3
BYREF_BITS = 7
VTABLE_SLOTS = 8


def name_of(type_):
    return NOISE.sub("", str(type_.strip_typedefs().unqualified()))


def read(address, type_):
    return gdb.Value(address).cast(type_.pointer()).dereference()


def read_word(address):
    return int(read(address, gdb.lookup_type("void").pointer()))


def word_in(atomic):
    return read_word(int(atomic.address))


def bases_to_object(type_):
    """The base-class fields that lead to `object`, or None for a boxed type."""
    type_ = type_.strip_typedefs()
    if type_.code != gdb.TYPE_CODE_STRUCT:
        return None
    if re.fullmatch(ABI.pattern + "object", type_.tag or ""):
        return []
    for field in type_.fields():
        rest = bases_to_object(field.type) if field.is_base_class else None
        if rest is not None:
            return [field] + rest
    return None


def is_zombie(address):
    return bytes(gdb.selected_inferior().read_memory(address, len(ZOMBIE_BYTES))) == ZOMBIE_BYTES


def object_count(address):
    """`address` is that of the `object`, whose header follows the vtable pointer."""
    if is_zombie(address):
        return "zombie"
    bits = int(read(address + 8, gdb.lookup_type("unsigned long long")))
    return "dying" if bits & DYING else f"count {bits >> COUNT_SHIFT}"


def box_offset(type_):
    return max(type_.alignof, 16)


def count_behind(pointer):
    target = pointer.type.strip_typedefs().target().strip_typedefs()
    if target.sizeof == 0:
        return "incomplete type"
    bases = bases_to_object(target)
    if bases is None:
        return object_count(int(pointer) - box_offset(target))
    if is_zombie(int(pointer)):
        return "zombie"
    return object_count(int(pointer.cast(bases[-1].type.pointer()) if bases else pointer))


def most_derived(pointer):
    """gdb casts up to a virtual base, but not down from one. The vtable says where the top is."""
    whole = pointer.dynamic_type
    if whole == pointer.type:
        return pointer
    offset = gdb.lookup_type("long")
    to_top = int(read(read_word(int(pointer)) - 2 * offset.sizeof, offset))
    return gdb.Value(int(pointer) + to_top).cast(whole)


class Printer:
    """Prints `Type (state) = {child = ...}`. A subclass has inspect(), which gives the last two."""

    def __init__(self, value):
        if value.type.code in (gdb.TYPE_CODE_REF, gdb.TYPE_CODE_RVALUE_REF):
            value = value.referenced_value()
        self._name = name_of(value.type)
        try:
            self._state, self._children = self.inspect(value)
        except (gdb.error, TypeError):
            self._state, self._children = "unreadable", []

    def to_string(self):
        return f"{self._name} ({self._state})"

    def children(self):
        return iter(self._children)


class Pointer(Printer):
    """The target is shown as a pointer and not followed, since it may be part of a cycle."""

    def pointer_in(self, value):
        return value["pointer_"]

    def inspect(self, value):
        pointer = self.pointer_in(value)
        if int(pointer) == 0:
            return "null", []
        return count_behind(pointer), [("get()", pointer)]


class Property(Pointer):
    def pointer_in(self, value):
        return value["value_"]["pointer_"]


class Weak(Printer):
    def inspect(self, value):
        address = word_in(value["slot_"])
        if address == 0:
            return "null", []
        target = value.type.strip_typedefs().template_argument(0)
        pointer = gdb.Value(address).cast(value["slot_"].type.strip_typedefs().template_argument(0))
        bases = bases_to_object(target)
        if bases:
            pointer = most_derived(pointer).cast(target.pointer())
        elif bases is None and target.sizeof != 0:
            pointer = gdb.Value(address + box_offset(target)).cast(target.pointer())
        return object_count(address), [("get()", pointer)]


def closure_in(body, type_):
    for field in type_.fields():
        if field.name == "closure":
            return [("closure", read(body + field.bitpos // 8, field.type))]
        if field.name == "closure_":  # A stack block has only a reference.
            return [("closure", read(read_word(body + field.bitpos // 8), field.type.target()))]
    return []


def closure_of(body):
    """Finds the type of a body from its call(): gdb cannot match the RTTI name of a lambda."""
    vtable = read_word(body)
    step = gdb.lookup_type("void").pointer().sizeof
    for slot in range(VTABLE_SLOTS):
        try:
            scope = gdb.block_for_pc(read_word(vtable + slot * step))
        except RuntimeError:
            continue
        while scope and scope.superblock and not scope.superblock.is_static:
            scope = scope.superblock
        if not scope or not scope.function or not re.search(r"\bcall\b", scope.function.print_name):
            continue
        for symbol in scope:
            if symbol.name == "this":
                return closure_in(body, symbol.type.strip_typedefs().target())
    return []


class Block(Printer):
    def inspect(self, value):
        bits = int(value["word_"]["bits_"])
        if bits == 0:
            return "null", []
        body, storage = bits & ~TAG_BITS, STORAGE[bits & TAG_BITS]
        if storage == "global":
            return storage, []
        if is_zombie(body):
            return "zombie", []
        return f"heap, {object_count(body)}" if storage == "heap" else storage, closure_of(body)


class WeakBlock(Printer):
    def inspect(self, value):
        address = word_in(value["body_"]["slot_"])
        return object_count(address) if address != 0 else "null", []


def has_escaped(byref, address):
    """The cell of a pointer or block is always on the heap, and has a mark that tells."""
    handle = byref["variable_"].type.strip_typedefs()
    try:
        cell = gdb.lookup_type(f"{handle}::cell")
        return bool(read(int(read(address, cell)["mark"]["set_"].address), gdb.lookup_type("bool")))
    except gdb.error:
        return True


class Byref(Printer):
    def inspect(self, value):
        bits = word_in(value["variable_"]["where_"])
        if bits == 0:
            return "moved from", []
        type_ = value.type.strip_typedefs().template_argument(0)
        address = bits & ~BYREF_BITS
        held = read(address, type_)
        # A block in a byref usually captures that byref, and would be printed without end.
        if name_of(type_).startswith("Block<"):
            held = Block(held).to_string()
        on_stack = bits & ON_STACK or not has_escaped(value, address)
        state = "stack" if on_stack else f"heap, {object_count(address - box_offset(type_))}"
        return state, [("value", held)]


def build():
    printers = gdb.printing.RegexpCollectionPrettyPrinter("blockarc")
    for name, printer in (
        ("strong", Pointer),
        ("unsafe_unretained", Pointer),
        ("autoreleasing", Pointer),
        ("atomic_strong", Property),
        ("copied", Property),
        ("weak", Weak),
        ("Block", Block),
        ("weak_block", WeakBlock),
        ("byref", Byref),
    ):
        printers.add_printer(name, f"^{ABI.pattern}{name}<.*>$", printer)
    return printers


gdb.printing.register_pretty_printer(gdb.current_objfile(), build(), replace=True)
