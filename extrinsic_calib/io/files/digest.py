"""Tells one recording from another without reading it."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

_EDITED = (".yaml", ".yml", ".json", ".md")  # intrinsics and notes, which are no part of the data


def files_digest(paths: Iterable[Path]) -> str:
    """Of the files' sizes, so that a copy or a new name changes nothing. It is empty if there are none."""
    sizes = sorted(size for path in paths for size in _sizes(path))
    return hashlib.sha256(repr(sizes).encode()).hexdigest()[:16] if sizes else ""


def _sizes(path: Path) -> Iterator[int]:
    files = [str(path)] * os.path.isfile(path)
    for folder, inner, names in os.walk(path):
        if "observations.jsonl" in names:  # a result that was written beside the data
            inner.clear()
        else:
            files += [
                os.path.join(folder, x) for x in names if not (x.startswith(".") or x.endswith(_EDITED))
            ]
    for file in files:
        with suppress(OSError):
            yield os.path.getsize(file)
