"""Reads and writes close_ups.jsonl, from which a later solve draws the report's close-ups again."""

import base64
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.io.files.text import read_text
from extrinsic_calib.io.messages.images import decompress
from extrinsic_calib.model.views import Excerpt


def excerpt_lines(excerpts: Iterable[Excerpt]) -> Iterable[str]:
    for each in excerpts:
        points = {frame: _packed(own.astype("<f4").tobytes()) for frame, own in each.points.items()}
        yield json.dumps({**vars(each), "jpeg": _packed(each.jpeg), "points": points}) + "\n"


def read_excerpts(path: Path) -> list[Excerpt]:
    """There are none if the file is missing."""
    try:
        return [_excerpt(json.loads(line)) for line in read_text(path).splitlines()] if path.exists() else []
    except (ValueError, KeyError, TypeError, OverflowError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {first_line(error)}") from error


def _excerpt(record: dict[str, Any]) -> Excerpt:
    left, top, width, height = map(int, record["box"])
    if min(left, top, width - 1, height - 1) < 0:
        raise ValueError("a box is empty, or outside its image")
    points = {
        frame: np.frombuffer(base64.b64decode(text, validate=True), "<f4").reshape(-1, 3)
        for frame, text in record["points"].items()
    }
    jpeg = base64.b64decode(record["jpeg"], validate=True)
    decompress(jpeg, "", False)  # so that damage shows here, and not half way through a save
    return Excerpt(str(record["frame"]), int(record["stamp"]), (left, top, width, height), jpeg, points)


def _packed(data: bytes) -> str:
    return base64.b64encode(data).decode()
