"""Reads a URDF or xacro so that it can be written back byte for byte, and finds what it includes."""

import codecs
import os
from pathlib import Path

from extrinsic_calib.errors import InputError
from extrinsic_calib.export.xml_text import Document
from extrinsic_calib.io.files.text import read_bytes

_MOST_BYTES = 16 << 20


def read_document(path: Path) -> tuple[Document, str]:
    """The document, and the encoding that turns its text, byte-order mark included, into the same bytes."""
    if os.path.isfile(path) and path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path} is over the limit of {_MOST_BYTES >> 20} MB for a URDF")
    data = read_bytes(path)
    encoding = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}.get(data[:2], "utf-8")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text, encoding = data.decode("latin-1"), "latin-1"

    def include(name: str) -> Document | None:
        found = next((each for each in _places(name, path) if os.path.isfile(each)), None)
        return read_document(found)[0] if found else None

    return Document(text, str(path), include), encoding


def _places(name: str, including: Path) -> list[Path]:
    """A package is looked for around the including file, as in a workspace, then where installed."""
    if not name.startswith("package://"):
        return [including.parent / name]
    package, _, rest = name.removeprefix("package://").partition("/")
    prefixes = [
        Path(each, "share") for each in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep) if each
    ]
    around = [each for each in including.resolve().parents if os.path.isfile(each / package / "package.xml")]
    return [folder / package / rest for folder in (*around, *prefixes)]
