#!/usr/bin/env python3
"""Prints the version that version.hpp defines. Meson's project() cannot read a file itself."""
import pathlib
import re

header = pathlib.Path(__file__).resolve().parents[1] / "include/blockarc/detail/version.hpp"
pattern = r"^#define BLOCKARC_VERSION_(?:MAJOR|MINOR|PATCH) (\d+)$"
print(".".join(re.findall(pattern, header.read_text(encoding="utf-8"), re.MULTILINE)))
