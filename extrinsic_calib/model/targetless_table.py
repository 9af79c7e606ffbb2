"""The observations of the targetless methods. docs/formats.md says what each role's columns hold."""

from collections.abc import Iterable

import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array, norm

COLUMNS = ("x", "y", "z", "dt", "role", "a", "b", "c")
XYZ, DT, ROLE, ABC = slice(0, 3), 3, 4, slice(5, 8)
STEP, SPAN, SURFACE, OUTLINE, PAINT, CREASE, TRACK, LINE_SEGMENT = range(8)
EDGES = (OUTLINE, PAINT, CREASE)
_MOST_CURVES = 400  # that are drawn of one observation
_TYPICAL_RANGE = 5  # metres


def rows(role: int, first: Array, dt: Array | float = 0.0, second: Array | float = 0.0) -> Array:
    """Rows of one role, with `first` as x y z and `second` as a b c."""
    table = np.empty((len(first), len(COLUMNS)), np.float32)
    table[:, XYZ], table[:, DT], table[:, ROLE], table[:, ABC] = first, dt, role, second
    return table


def of_role(table: Array, *roles: int) -> Array:
    table = table.reshape(-1, len(COLUMNS))
    column = np.ascontiguousarray(table[:, ROLE])
    return table.compress(np.any([column == role for role in roles], 0), 0)


def through(lens: Camera, given: Camera, table: Array) -> Array:
    """A camera's table, with the rays that `lens` gives for the pixels of its rays through `given`."""
    found = of_role(table, TRACK, LINE_SEGMENT)
    for columns in (XYZ, ABC):
        found[:, columns] = lens.unproject(given.project(found[:, columns].astype(float)))
    return np.asarray(found[np.isfinite(found).all(1)])


def has_step(table: Array) -> bool:
    """Whether it begins with the two rows of a LiDAR's odometry step."""
    return len(table) >= 2 and list(table[:2, ROLE]) == [STEP, SPAN]


def size_of_move(changes: Array) -> Array:
    """Of changes of pose [..., 6], in metres. A rotation counts as its arc at a typical range."""
    return np.asarray(norm(changes[..., :3]) + _TYPICAL_RANGE * norm(changes[..., 3:]))


def outline(table: Array) -> Iterable[Array]:
    """A camera's longest line segments, a metre away; for a LiDAR, a tick across some of its edge points."""
    line_segments, edges = of_role(table, LINE_SEGMENT), of_role(table, *EDGES)
    longest = np.argsort(-norm(line_segments[:, XYZ] - line_segments[:, ABC]))[:_MOST_CURVES]
    for row in line_segments[longest]:
        yield np.linspace(row[XYZ], row[ABC], 5)
    for row in edges[:: len(edges) // _MOST_CURVES + 1]:
        yield row[XYZ] + np.outer([-1, 1], row[ABC] * norm(row[XYZ]))


def is_valid(table: Array) -> bool:
    """Whether a table from a file or a topic has known roles, unit rays and sane sizes."""
    rays = of_role(table, TRACK, LINE_SEGMENT)
    return bool(
        np.array_equal(table[:, ROLE], table[:, ROLE].clip(0, LINE_SEGMENT).round())
        and np.abs(table).max() < 1e5
        and np.all(np.abs(norm(np.stack([rays[:, XYZ], rays[:, ABC]])) - 1) < 1e-3)
        and np.all(norm(of_role(table, SURFACE, *EDGES)[:, XYZ]) > 1e-3)
        and len(of_role(table, STEP, SPAN)) == 2 * has_step(table)
        and np.all(of_role(table, SPAN)[:, ABC] >= (0, 0.01, 0))
    )
