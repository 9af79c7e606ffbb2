"""Numbers and keys as people and programs write them in YAML, JSON and XML."""

import re
from collections.abc import Mapping
from typing import Any

from extrinsic_calib.errors import InputError


def plain_key(key: Any) -> str:
    """In lower case and without separators, so that imageWidth and image_width are one."""
    return re.sub("[^a-z0-9]", "", str(key).lower())


def numbers_in(value: Any, what: str, *counts: int) -> list[float]:
    """From a number, nested lists, words or OpenCV's `data`, row by row. `counts` are the lengths allowed."""
    numbers = _numbers(value, what)
    if counts and len(numbers) not in counts:
        wanted = " or ".join(map(str, counts))
        raise InputError(f"{what} should be {wanted} number{'s' * (wanted != '1')}, not {len(numbers)}")
    return numbers


def _numbers(value: Any, what: str) -> list[float]:
    if isinstance(value, Mapping) and "data" in value:
        return _numbers(value["data"], what)
    if isinstance(value, list):
        return [number for each in value for number in _numbers(each, what)]
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise InputError(f"{what} should hold numbers")
    # A comma between two digits may be a decimal mark, so it separates only numbers that have points.
    text = str(value).replace("\N{MINUS SIGN}", "-")
    words = re.split(r"[\s\[\];,]+" if "." in text else r"(?:[\s\[\];]|,\s)+", text)
    try:
        return [float(word) for word in words if word]
    except ValueError as error:
        hint = "; write 1.5 for 1,5" * bool(re.search(r"\d,\d", text))
        raise InputError(f"{what} should hold numbers, not '{' '.join(text.split())[:40]}'{hint}") from error
