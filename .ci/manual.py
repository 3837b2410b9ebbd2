#!/usr/bin/env python3
"""Checks of the manual: docs/index.md has each public name and no other, and every link resolves."""
import json
import pathlib
import re
import subprocess
import sys

ROOT = pathlib.Path(__file__).resolve().parent.parent
LIBRARY = ROOT / "include" / "blockarc"
INDEX = ROOT / "docs" / "index.md"
C_HEADERS = LIBRARY / "libdispatch"

# libdispatch's functions, types and macros all go in one section of the index.
C_NAMES = "libdispatch's names"
# Public only because the language, the standard library or another layer has to reach them.
PROTOCOL = re.compile(r"\w+_type|\w+_|handle_tag|iterator|closure")
# ctags takes `using base::base;` for a member.
INHERITED_CONSTRUCTORS = re.compile(r"using (?:\w+::)*(\w+)::\1;")
# Structs that libdispatch's pointer types name, reserved names, and macros that the library only
# sets for itself.
NOT_FOR_USERS = re.compile(r"dispatch_\w+_s|__\w+|BLOCKARC_(?!VERSION_)\w+")


def declarations():
    """libdispatch's functions and types are read from gcd.hpp, and its macros from both headers."""
    output = subprocess.run(
        ["ctags-universal", "--options=NONE", "--quiet", "--output-format=json", "--fields=+a",
         "--language-force=c++", "--kinds-c++=+pN-n", "-o", "-",
         "-I", "BLOCKARC_DIAGNOSE+,BLOCKARC_DETAIL_MISTAKE+", *sorted(LIBRARY.rglob("*.hpp")),
         *sorted(C_HEADERS.rglob("*.h"))],
        check=True, capture_output=True, text=True).stdout
    return [tag for tag in map(json.loads, output.splitlines()) if tag["_type"] == "tag"]


def public_names():
    """Tuples of (section, name), and of (section, class, member)."""
    names, members = set(), set()
    for tag in declarations():
        name, scope = tag["name"], tag.get("scope", "").replace("::BLOCKARC_ABI", "")
        if not name.isidentifier() or NOT_FOR_USERS.fullmatch(name):
            continue
        if tag["kind"] == "macro":
            if name.startswith("BLOCKARC_"):
                names.add(("Macros", name))
            elif {LIBRARY / "gcd", C_HEADERS} & set(pathlib.Path(tag["path"]).parents):
                names.add((C_NAMES, name))
        elif not re.match("blockarc(?!::detail)", scope) or tag["scopeKind"] == "function":
            continue
        elif scope.startswith("blockarc::gcd::names"):
            names.add((C_NAMES, name))
        elif tag["scopeKind"] == "namespace":
            names.add((scope, name))
        elif tag.get("access", "public") == "public" and not PROTOCOL.fullmatch(name):
            space, _, owner = scope.rpartition("::")
            if name != owner and not INHERITED_CONSTRUCTORS.search(tag["pattern"]):
                members.add((space, owner, name))
    return names | {member for member in members if member[:2] in names}


def linked_names(cell):
    return [name for text in re.findall(r"\[([^]]+)\]\(", cell)
            for name in re.findall(r"`(\w+)", text)]


def indexed_names():
    """A row's first cell has its names, and its third their members. Only linked ones count."""
    names, section = set(), None
    for line in INDEX.read_text().splitlines():
        if line.startswith("## "):
            section = line[3:].strip("`")
        elif line.startswith("|") and section:
            cells = line.split("|")[1:] + ["", ""]
            for name in linked_names(cells[0]):
                names.add((section, name))
                names.update((section, name, member) for member in linked_names(cells[2]))
    return names


def index_is_complete():
    public, indexed = public_names(), indexed_names()
    for name in sorted(public - indexed):
        yield f"docs/index.md: {'::'.join(name[1:])} is missing under {name[0]}"
    # What a program defines or sets has no declaration, but the headers must mention it.
    words = set(re.findall(r"\w+", "".join(path.read_text() for path in LIBRARY.rglob("*.h*"))))
    for name in sorted(indexed - public):
        if name[0] not in ("Macros", "Environment variables", C_NAMES) or name[1] not in words:
            yield f"docs/index.md: {'::'.join(name[1:])} is not a public name under {name[0]}"
    print(f"the headers have {len(public)} public names")


def prose_of(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(), flags=re.M | re.S)


def anchors_of(page):
    """As GitHub makes them from the headings."""
    return {re.sub(r"[^\w\- ]", "", title).lower().replace(" ", "-")
            for title in re.findall(r"^#+ (.*)", prose_of(page), re.M)}


def links_resolve():
    for page in [ROOT / "README.md", *sorted(INDEX.parent.glob("*.md"))]:
        text = re.sub(r"`[^`\n]*`", "", prose_of(page))
        for link in re.findall(r"\]\((?!https?:)([^)]*)\)", text):
            file, _, anchor = link.partition("#")
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                yield f"{page.relative_to(ROOT)}: the link to {link} leads nowhere"


def main():
    faults = [*index_is_complete(), *links_resolve()]
    print("\n".join(faults) or "the manual is in order")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
