"""The views of a recording as the user knows them: by name, and with what became of each sensor's data."""

from dataclasses import dataclass, field

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.observation import Observation


@dataclass(frozen=True)
class Outcome:
    """What became of one sensor's data. `reason` says why it was not used, and is empty if it was."""

    reason: str = ""
    metres: float | None = None  # the held-out residual
    pixels: float | None = None  # a camera's reprojection error, with the board's pose fitted to that image
    is_suspect: bool = False  # it was detected, but disagrees with the rest


@dataclass(frozen=True, eq=False)
class NamedView:
    """One still view, or the part of a continuous recording that was spent at one place.

    `observations` are by frame, with those nearest to the middle of the rest first.
    """

    name: str
    observations: dict[str, list[Observation]]
    is_left_out: bool = False
    outcomes: dict[str, Outcome] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Excerpt:
    """What a close-up is drawn from. It holds no pose, so it can be drawn again after another solve."""

    frame: str
    stamp: int
    box: tuple[int, int, int, int]  # left, top, width and height, in the image's pixels
    jpeg: bytes  # of that box, perhaps reduced
    points: dict[str, Array]  # by range sensor, as it measured them
