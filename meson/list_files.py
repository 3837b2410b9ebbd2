#!/usr/bin/env python3
"""Prints the paths under a directory that match a pattern. Meson has no glob."""
import pathlib
import sys

for path in sorted(pathlib.Path(sys.argv[1]).glob(sys.argv[2])):
    print(path.relative_to(sys.argv[1]).as_posix())
