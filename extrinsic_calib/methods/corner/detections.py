"""The solver's input: each camera's lines, and the corners that each range finder's segments could form."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np

from extrinsic_calib.estimation.camera_errors import CameraErrors
from extrinsic_calib.estimation.planar.patches import Patches
from extrinsic_calib.estimation.range_errors import RangeErrors
from extrinsic_calib.estimation.timing import Timeline, nearest_within
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, dot, norm
from extrinsic_calib.methods.corner.detectors import MOST_LINES
from extrinsic_calib.methods.corner.minimal import finder_in_corner
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.observation import Observation

FEWEST_EDGES = 2  # that an image must show of a corner
_MOST_SEGMENTS, _MOST_CORNERS = 8, 4  # in one scan
_PARALLEL = 0.985  # the cosine above which two segments cannot be on different planes
_BEHIND = 0.1  # metres by which a segment may lie outside the room
_LONG_ENOUGH = 1.5  # metres of a segment, beyond which its corner scores no higher
_SKIP_PENALTY = 0.5  # on a corner's score, for each segment between its three
_FARTHEST = 12.0  # metres to the vertex


@dataclass(frozen=True, eq=False)
class Lines:
    """One camera's lines. Arrays run over the images, then over a fixed number, of which some are `valid`."""

    frame: str
    errors: CameraErrors
    stamp: Array
    time: Array
    valid: Array
    rays: Array  # [frame, line, support, 3]
    pixels: Array  # of those rays
    sigma: Array  # pixels

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, index: Array) -> "Lines":
        return replace(self, **{f.name: getattr(self, f.name)[index] for f in fields(self)[2:]})

    def through(self, lens: Camera) -> "Lines":
        """With the rays that another lens gives. A line that it loses keeps its own."""
        rays = lens.unproject(self.pixels)
        found = self.valid & np.isfinite(rays).all((2, 3))
        return replace(self, rays=np.where(found[..., None, None], rays, self.rays))

    @cached_property
    def lengths(self) -> Array:
        """In radians. The two support rays lie one standard deviation to either side of the middle."""
        return np.asarray(np.sqrt(3) * norm(self.rays[:, :, 1] - self.rays[:, :, 0]))


def gather_lines(series: Sequence[Observation], camera: Camera, line: Timeline) -> Lines:
    """Unprojects the support pixels, keeping the images with enough lines to show a corner."""
    rows = np.zeros((len(series), MOST_LINES, 2, len(table.COLUMNS)))
    for index, each in enumerate(series):
        own = table.with_role(each.table, table.SUPPORT)[: 2 * MOST_LINES]
        rows[index, : len(own) // 2] = own[: len(own) // 2 * 2].reshape(-1, 2, len(table.COLUMNS))
    pixels, sigma = rows[..., table.PIXEL], rows[:, :, 0, table.SIGMA]
    rays = camera.unproject(pixels)
    valid = (sigma > 0) & (norm(np.nan_to_num(rays[:, :, 1] - rays[:, :, 0])) > 1e-4)
    rays = np.where(valid[..., None, None], rays, np.eye(2, 3))
    frame, stamp = series[0].frame, np.array([each.stamp for each in series])
    lines = Lines(frame, CameraErrors(frame, camera), stamp, line.times[frame], valid, rays, pixels, sigma)
    return lines[valid.sum(1) >= FEWEST_EDGES]


@dataclass(frozen=True, eq=False)
class ScanCorners:
    """One range finder's corner hypotheses.

    Arrays run over the scans that may hold a corner, then over a fixed number, of which some are `valid`.
    Three segments leave a mirror ambiguity, on which side of the scan the vertex is, so each is there
    twice.
    """

    time: Array
    valid: Array
    finders: Poses  # T_corner_finder
    crossings: Array  # where the scan crosses each edge, in the range finder's frame

    def nearest(self, instants: Array, reach: float) -> tuple[Array, Array]:
        """Which instants have such a scan within reach, and those scans."""
        return nearest_within(self.time, instants, reach)


def gather_corners(patches: Patches) -> ScanCorners:
    """Solves each triple of a scan's longest segments as a corner, and keeps the likeliest few."""
    bounds = np.append(np.flatnonzero(np.diff(patches.stamp, prepend=-1)), len(patches))
    triples = [np.zeros((0, 3), int)]
    for first, last in pairwise(bounds):
        longest = np.sort(np.argsort(-patches.lengths[first:last])[:_MOST_SEGMENTS]) + first
        triples.append(np.array(list(combinations(longest.tolist(), 3)), int).reshape(-1, 3))
    rows = np.concatenate(triples)
    normals = patches.normals[rows]
    rows = rows[(np.abs(dot(normals, normals[:, [1, 2, 0]])) < _PARALLEL).all(1)]
    finders, _ = finder_in_corner(patches.normals[rows], patches.distances[rows])
    with np.errstate(invalid="ignore"):
        in_corner = finders.apply(patches.points[rows].reshape(-1, 6, 3))
        rows = rows[(in_corner.min((1, 2), initial=0) > -_BEHIND) & (norm(finders.translation) < _FARTHEST)]
    # The likeliest are long segments that follow one another.
    scores = np.log(np.minimum(patches.lengths[rows], _LONG_ENOUGH)).sum(1) - _SKIP_PENALTY * (
        rows[:, 2] - rows[:, 0]
    )
    scan = np.searchsorted(bounds, rows[:, 0], "right")
    order = np.lexsort((-scores, scan))
    rows, (_, firsts, scan) = rows[order], np.unique(scan[order], return_index=True, return_inverse=True)
    rank = np.arange(len(rows)) - firsts[scan]
    chosen = np.tile(rows[firsts, None], (1, _MOST_CORNERS, 1))
    valid = np.zeros(chosen.shape[:2], bool)
    kept = rank < _MOST_CORNERS
    chosen[scan[kept], rank[kept]], valid[scan[kept], rank[kept]] = rows[kept], True
    chosen = np.concatenate([chosen, chosen[..., ::-1]], 1)
    finders, crossings = finder_in_corner(patches.normals[chosen], patches.distances[chosen])
    return ScanCorners(patches.time[rows[firsts]].mean(1), np.tile(valid, 2), finders, crossings)


@dataclass(frozen=True, eq=False)
class Rig:
    """The timeline, and by sensor: the cameras' lines, and the range finders' segments and corners."""

    line: Timeline
    lines: dict[str, Lines]
    patches: dict[str, Patches]
    corners: dict[str, ScanCorners]

    @property
    def errors(self) -> dict[str, CameraErrors | RangeErrors]:
        of_cameras = {frame: each.errors for frame, each in self.lines.items()}
        return {**of_cameras, **{frame: each.errors for frame, each in self.patches.items()}}
