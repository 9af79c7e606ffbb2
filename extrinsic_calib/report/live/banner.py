"""The next step and the bars, drawn under a camera's image for those who watch it in RViz."""

import cv2
import numpy as np

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.report.live.progress import Bar, Progress

_TONES = {"busy": (180, 90, 25), "good": (60, 130, 20), "warn": (0, 110, 190), "bad": (40, 40, 190)}  # BGR
_IDLE, _PAPER, _TRACK, _INK = (85, 72, 62), (32, 26, 20), (75, 66, 58), (255, 255, 255)
_FILLING, _FULL = (250, 170, 90), (130, 210, 70)
_FONT = cv2.FONT_HERSHEY_DUPLEX
_COLUMNS, _ROWS = 4, 2  # of bars; always as many, so that the picture keeps its size
_STEP_HEIGHT, _ROW_HEIGHT, _MARGIN = 0.1, 0.055, 0.015  # shares of the picture's width
_ASCII = str.maketrans({"°": " deg", "±": "", "∞": "inf"})  # OpenCV's fonts have nothing else


def with_banner(picture: Array, progress: Progress) -> Array:
    """The picture keeps its pixels and their places; the banner is added below them."""
    width = picture.shape[1]
    top, row, margin = (max(round(share * width), 1) for share in (_STEP_HEIGHT, _ROW_HEIGHT, _MARGIN))
    banner = np.empty((top + _ROWS * row + margin, width, 3), np.uint8)
    banner[:top], banner[top:] = _TONES.get(str(progress.step.tone), _IDLE), _PAPER
    _write(banner, progress.step.words, (margin, round(0.72 * top)), width - 2 * margin, 0.55 * top)
    pitch = (width - margin) // _COLUMNS
    for index, bar in enumerate(progress.bars[: _COLUMNS * _ROWS]):
        line, column = divmod(index, _COLUMNS)
        _draw_bar(banner, bar, margin + column * pitch, top + line * row, pitch - margin, row)
    return np.vstack([picture, banner])


def _draw_bar(banner: Array, bar: Bar, left: int, top: int, width: int, height: int) -> None:
    _write(banner, f"{bar.label} {bar.text}", (left, top + round(0.55 * height)), width, 0.28 * height)
    track = banner[top + round(0.7 * height) : top + height, left : left + width]
    track[:] = _TRACK
    track[:, : int(bar.share * width)] = _FULL if bar.share == 1 else _FILLING


def _write(banner: Array, text: str, origin: tuple[int, int], width: int, height: float) -> None:
    """As large as fits."""
    text = text.translate(_ASCII).encode("ascii", "replace").decode()
    (wide, high), _ = cv2.getTextSize(text, _FONT, 1.0, 1)
    if text and width > 0:
        scale = min(width / max(wide, 1), height / max(high, 1))
        cv2.putText(banner, text, origin, _FONT, scale, _INK, max(round(1.4 * scale), 1), cv2.LINE_AA)
