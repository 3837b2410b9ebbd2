#!/usr/bin/env python3
"""Checks of the headers' text. They need no compiler, and so see the code of every platform.

  .ci/sources.py            the checks
  .ci/sources.py --alone    lists the headers that have to be compiled alone
"""
import json
import pathlib
import re
import subprocess
import sys

ROOT = pathlib.Path(__file__).resolve().parent.parent
LIBRARY = ROOT / "include" / "blockarc"

# What each layer may include besides itself. A layer is a folder with all that is under it, and
# the top-level header of the same name.
CORE = ["detail", "arc", "block", "dispatch", "io", "macros", "gcd", "libdispatch"]
MAY_INCLUDE = {layer: CORE[:index] for index, layer in enumerate(CORE)} | {
    "blockarc": CORE[:4] + ["collections"],
    "collections": CORE[:2],
    "debug": CORE[:3],
    "testing": CORE[:5] + ["debug"],
}
PART_OF = {"c_api": "libdispatch", "libdispatch_handles": "libdispatch"}

NOT_CODE = re.compile(
    r"""//.*|/\*[\s\S]*?\*/|^\s*\#\s*include.*|"(?:\\.|[^"\\\n])*"|(?<!\w)'(?:\\.|[^'\\\n])+'""", re.M)
INCLUDE = re.compile(r'^\s*#\s*include\s*(?:<blockarc/([^>]+)>|"([^"]+)")', re.M)
INLINE_FUNCTION = re.compile(
    r"^(?:\[\[\w+\]\] )?inline (?!.*operator)[\w:<>*& ]+ (\w+)\([^;{]*\{", re.M)


def headers():
    return sorted(path for path in LIBRARY.rglob("*") if path.is_file())


def code_of(path):
    """Without comments, literals and includes, but with every line where it was."""
    return NOT_CODE.sub(lambda found: "\n" * found[0].count("\n"), path.read_text())


def place(path, text, found):
    return f"{path.relative_to(ROOT)}:{text.count(chr(10), 0, found.end()) + 1}"


def layer_of(path):
    if path == LIBRARY / "libdispatch" / "dispatch" / "macros.h":  # gcd.hpp has these too.
        return "macros"
    name = pathlib.Path(path.relative_to(LIBRARY).parts[0]).stem
    return PART_OF.get(name, name)


def included(path, found):
    return LIBRARY / found[1] if found[1] else (path.parent / found[2]).resolve()


def includes_point_one_way():
    for path in headers():
        layer, text = layer_of(path), path.read_text()
        if layer not in MAY_INCLUDE:
            yield f"{path.relative_to(ROOT)}: the layer {layer} is not in MAY_INCLUDE"
            continue
        for found in INCLUDE.finditer(text):
            other = layer_of(included(path, found))
            if other != layer and other not in MAY_INCLUDE[layer]:
                yield f"{place(path, text, found)}: {layer} may not include {other}"


def headers_are_guarded():
    for path in headers():
        if not re.match(r"\s*#(pragma once|ifndef (\w+)\n#define \2)\n", code_of(path)):
            yield f"{path.relative_to(ROOT)}: does not start with an include guard"


def no_name_is_a_neighbours_macro():
    """A compiler would miss those that expand to nothing, as in `emit(value)`."""
    uses = {}
    for prelude in sorted((ROOT / "tests" / "preludes").glob("*.h")):
        for name, call in re.findall(r"^#define ([A-Za-z]\w*)(\(?)", prelude.read_text(), re.M):
            uses[name + (r"\s*\(" if call else r"\b")] = prelude.name
    any_use = re.compile(r"\b(?:" + "|".join(uses) + ")")
    for path in headers():
        code = code_of(path)
        for found in any_use.finditer(code):
            owner = next(name for use, name in uses.items() if re.match(use, found[0]))
            yield f"{place(path, code, found)}: `{found[0]}` is a macro after {owner}"


def ctags_finds_the_functions():
    """Where ctags loses its way, it misses the rest of the file or gives it the wrong scope."""
    sources = [path for path in headers() if path.suffix == ".hpp"]
    output = subprocess.run(
        ["ctags-universal", "--options=NONE", "--quiet", "--output-format=json", "--fields=+ne",
         "--kinds-c++=f", "-o", "-", *sources],
        check=True, capture_output=True, text=True).stdout
    tags = [tag for tag in map(json.loads, output.splitlines()) if tag["_type"] == "tag"]
    known = {(tag["path"], tag["name"]) for tag in tags if "blockarc::" in tag.get("scope", "")}
    expected = 0
    for path in sources:
        code = code_of(path)
        for found in INLINE_FUNCTION.finditer(code):
            expected += 1
            if (str(path), found[1]) not in known:
                yield f"{place(path, code, found)}: ctags does not find {found[1]}"
    if expected == 0:
        yield "no function was looked for"
    print(f"ctags finds {len(tags)} functions")


def must_be_compiled_alone():
    """A header with which another one begins is compiled, with nothing before it, in that one."""
    covered = set()
    for path in headers():
        start = re.match(r"(?:\s|//.*)*#pragma once\n(?:\s|//.*)*#include <blockarc/(.+)>",
                         path.read_text())
        if start:
            covered.add(LIBRARY / start[1])
    return [path for path in headers() if path.suffix == ".hpp" and path not in covered]


def main():
    if sys.argv[1:] == ["--alone"]:
        for path in must_be_compiled_alone():
            print(path.relative_to(LIBRARY.parent))
        return 0
    checks = (includes_point_one_way, headers_are_guarded, no_name_is_a_neighbours_macro,
              ctags_finds_the_functions)
    faults = [fault for check in checks for fault in check()]
    print("\n".join(faults) or f"{len(headers())} headers are in order")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
