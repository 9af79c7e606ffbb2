"""The next step and the bars, drawn on a camera's image for those who watch it in RViz."""

import math

import cv2
import numpy as np

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.report.live.progress import Bar, Progress

_TONES = {"busy": (180, 90, 25), "good": (60, 130, 20), "warn": (0, 110, 190), "bad": (40, 40, 190)}  # BGR
_IDLE, _PAPER, _TRACK, _INK = (85, 72, 62), (32, 26, 20), (75, 66, 58), (255, 255, 255)
_FILLING, _FULL = (250, 170, 90), (130, 210, 70)
_FONT = cv2.FONT_HERSHEY_DUPLEX
_ROWS, _LEAST_COLUMNS = 2, 3  # of bars
_HEIGHT, _MARGIN, _STEP_WIDTH = 0.09, 0.012, 0.45  # shares of the picture's width
_MOST_COVERED, _OPACITY = 0.25, 0.85  # the first is a share of the picture's height


def draw_banner(picture: Array, progress: Progress) -> None:
    """Along the bottom edge: the step on the left, and the bars on the right."""
    width = picture.shape[1]
    height = max(round(min(_HEIGHT * width, _MOST_COVERED * len(picture))), 1)
    margin, split = round(_MARGIN * width), round(_STEP_WIDTH * width)
    banner = np.full((height, width, 3), _PAPER, np.uint8)
    banner[:, :split] = _TONES.get(str(progress.step.tone), _IDLE)
    _write(banner, progress.step.words, (margin, round(0.68 * height)), split - 2 * margin, 0.5 * height)
    columns = max(math.ceil(len(progress.bars) / _ROWS), _LEAST_COLUMNS)
    pitch, row = (width - split - margin) // columns, round(0.94 * height / _ROWS)
    for index, bar in enumerate(progress.bars if pitch > margin else ()):
        line, column = divmod(index, columns)
        _draw_bar(banner, bar, split + margin + column * pitch, line * row, pitch - margin, row)
    picture[-height:] = cv2.addWeighted(banner, _OPACITY, picture[-height:], 1 - _OPACITY, 0)


def _draw_bar(banner: Array, bar: Bar, left: int, top: int, width: int, height: int) -> None:
    _write(banner, bar.label, (left, top + round(0.52 * height)), width, 0.38 * height)
    track = banner[top + round(0.68 * height) : top + height, left : left + width]
    track[:] = _TRACK
    track[:, : int(bar.share * width)] = _FULL if bar.share == 1 else _FILLING


def _write(banner: Array, text: str, origin: tuple[int, int], width: int, height: float) -> None:
    """As large as fits."""
    text = text.encode("ascii", "replace").decode()  # OpenCV's fonts have nothing else
    (wide, high), _ = cv2.getTextSize(text, _FONT, 1.0, 1)
    if text and width > 0:
        scale = min(width / max(wide, 1), height / max(high, 1))
        cv2.putText(banner, text, origin, _FONT, scale, _INK, max(round(1.4 * scale), 1), cv2.LINE_AA)
