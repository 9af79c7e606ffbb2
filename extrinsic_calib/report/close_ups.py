"""Draws each view's close-up: the range points round the board, coloured by their distance from its plane."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from extrinsic_calib.estimation.threads import side_by_side
from extrinsic_calib.geometry.plane_pose import pose_from
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.messages.images import decompress
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.checkerboard import Pattern
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.model.views import Excerpt
from extrinsic_calib.perception.checkerboard.layout import pattern_of
from extrinsic_calib.report import overlay
from extrinsic_calib.report.excerpts import CLOSE_UP_SIDE, MOST_CLOSE_UPS

_BORDERS = (-0.1, -0.03, 0.03, 0.1)  # metres behind the board's plane, between the bands
BANDS = (
    ("#ff2828", "over 10 cm in front"),
    ("#ffaa00", "3 to 10 cm in front"),
    ("#28ff50", "within 3 cm of the plane"),
    ("#00dcff", "3 to 10 cm behind"),
    ("#4664ff", "over 10 cm behind"),
)
# As BGR, and from far to near, so that near points are drawn on top. The first entry is not a shade.
_PALETTE = np.array([*(list(bytes.fromhex(colour[1:])) for colour, _ in BANDS), [0, 0, 0]])[::-1, ::-1]
_MOST_BYTES = 6_000_000  # of all the close-ups together
_LARGEST_DOT, _CORNER_MARK = 4, 9  # pixels: a radius, and a cross's width


@dataclass(frozen=True)
class CloseUp:
    """`source` is the range sensor whose points are drawn, if there are any."""

    view: str
    frame: str
    source: str
    jpeg: bytes


@dataclass(frozen=True, eq=False)
class _Job:
    view: str
    excerpt: Excerpt
    corners: Array  # the camera's rows of its observation
    source: str


def close_ups(excerpts: Sequence[Excerpt], calibration: Calibration, settings: Settings) -> list[CloseUp]:
    """Under this calibration, whichever one the excerpts were cut with."""
    if not (jobs := list(_jobs(excerpts, calibration))[:MOST_CLOSE_UPS]):
        return []
    draw = partial(_draw, calibration, pattern_of(settings), _MOST_BYTES // len(jobs))
    return side_by_side(draw, jobs)


def _jobs(excerpts: Sequence[Excerpt], calibration: Calibration) -> Iterator[_Job]:
    """One for each range sensor that can be drawn on an excerpt, or else one of the image alone."""
    placed = {frame for frame, each in calibration.sensors.items() if each.pose}
    by_image = {(each.frame, each.stamp): each for each in excerpts}
    for view in calibration.report_data.views:
        for shot in (each for own in view.observations.values() for each in own):
            if excerpt := by_image.get((shot.frame, shot.stamp)):
                sources = [frame for frame in excerpt.points if {frame, shot.frame} <= placed]
                corners = table.with_role(shot.table, table.CORNER)
                yield from (_Job(view.name, excerpt, corners, source) for source in sources or [""])


def _draw(calibration: Calibration, pattern: Pattern, most_bytes: int, job: _Job) -> CloseUp:
    excerpt, crop = job.excerpt, overlay.canvas(decompress(job.excerpt.jpeg, "", True))
    picture = overlay.resized(crop, CLOSE_UP_SIDE / max(crop.shape))
    scale = np.divide(picture.shape[1::-1], excerpt.box[2:])

    def in_picture(pixels: Array) -> Array:
        return np.asarray((pixels - excerpt.box[:2] + 0.5) * scale - 0.5)

    for x, y in in_picture(job.corners[:, table.PIXEL]).round().astype(int).tolist():
        cv2.drawMarker(picture, (x, y), overlay.DETECTED, cv2.MARKER_TILTED_CROSS, _CORNER_MARK)
    source = ""
    if job.source and (found := _points(calibration, pattern, job)):
        pixels, behind = found
        shades = len(BANDS) - np.digitize(behind, _BORDERS)
        if overlay.draw_dots(picture, in_picture(pixels), shades, _PALETTE, _LARGEST_DOT):
            source = job.source
    return CloseUp(job.view, excerpt.frame, source, overlay.jpeg_within(picture, most_bytes))


def _points(calibration: Calibration, pattern: Pattern, job: _Job) -> tuple[Array, Array] | None:
    """The pixels of the points, and how far behind the board each is.

    The board's pose comes from this image alone, so views that the fit did not use are drawn too.
    """
    frame, numbers = job.excerpt.frame, job.corners[:, table.GROUP].astype(int)
    corners = pattern.corners[numbers] * calibration.target.get("square", pattern.square) / pattern.square
    lens = calibration.lens(frame)
    if lens is None or (board := pose_from(lens, corners, job.corners[:, table.PIXEL])) is None:
        return None
    points = calibration.seen_from(frame, job.source, job.excerpt.points[job.source].astype(float))
    shown, pixels = overlay.visible(points, lens)
    away = board.rotation[:, 2] * np.sign(board.rotation[:, 2] @ board.translation)
    return pixels, (points[shown] - board.translation) @ away
