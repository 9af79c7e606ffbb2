"""The error that users are meant to see."""

import difflib
import importlib
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Bad input or usage. The message is one line that names the cause and, if known, the remedy."""


def optional_library(module: str, feature: str, package: str = "") -> Any:
    """Imports a library that an installation may lack, when the `feature` that needs it is used."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = package or module.partition(".")[0]
        raise InputError(f"{feature} needs the {package} package: pip install {package}") from error


def first_line(error: BaseException) -> str:
    """A library's error, cut down to fit inside one of ours."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return (str(error).strip().splitlines() or [type(error).__name__])[0]


def suggestion(word: str, choices: Iterable[str]) -> str:
    """What to write instead of a word that is not among the choices."""
    known = sorted(choices)
    close = difflib.get_close_matches(word, known, n=1, cutoff=0.75)
    return f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(known)}"


def printable(text: str) -> str:
    """Names come from recordings, and a control character in one could drive the user's terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)
