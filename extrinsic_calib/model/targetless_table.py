"""The observations of the targetless methods. docs/formats.md says what each role's columns hold."""

from collections.abc import Iterable

import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array, norm

COLUMNS = ("x", "y", "z", "dt", "role", "a", "b", "c")
XYZ, DT, ROLE, ABC = slice(0, 3), 3, 4, slice(5, 8)
STEP, SPAN, SURFACE, OUTLINE, PAINT, CREASE, TRACK, LINE_SEGMENT, THUMBNAIL = range(9)
RETURN, WHEEL_STEP, INERTIAL = range(9, 12)  # of a 2D scanner, the wheels and an IMU
EDGES = (OUTLINE, PAINT, CREASE)
_MOST_CURVES = 400  # that are drawn of one observation
_TYPICAL_RANGE = 5  # metres
_PLACES = np.array([1, 256, 65536])  # three pixels make a whole number, which a float32 holds exactly
_PIXELS_IN_ROW = 18
_NARROWEST_THUMBNAIL = 2  # pixels


def rows(role: int, first: Array, dt: Array | float = 0.0, second: Array | float = 0.0) -> Array:
    """Rows of one role, with `first` as x y z and `second` as a b c."""
    table = np.empty((len(first), len(COLUMNS)), np.float32)
    table[:, XYZ], table[:, DT], table[:, ROLE], table[:, ABC] = first, dt, role, second
    return table


def of_role(table: Array, *roles: int) -> Array:
    table = table.reshape(-1, len(COLUMNS))
    column = np.ascontiguousarray(table[:, ROLE])
    return table.compress(np.any([column == role for role in roles], 0), 0)


def thumbnail_rows(grey: Array) -> Array:
    """A row with the width and the height of an 8-bit image, and then its pixels."""
    numbers = np.pad(grey.ravel(), (0, -grey.size % _PIXELS_IN_ROW)).reshape(-1, 6, 3) @ _PLACES
    numbers = np.vstack([[*grey.shape[::-1], 0, 0, 0, 0], numbers])
    return rows(THUMBNAIL, numbers[:, :3], 0.0, numbers[:, 3:])


def thumbnail_of(table: Array) -> Array | None:
    """The image of `thumbnail_rows`, if the table holds a whole one."""
    found = of_role(table, THUMBNAIL)
    numbers = np.hstack([found[:, XYZ], found[:, ABC]]).astype(np.int64)
    width, height = numbers[0, :2] if len(found) else (0, 0)
    if min(width, height) < _NARROWEST_THUMBNAIL or len(found) - 1 != -(-width * height // _PIXELS_IN_ROW):
        return None
    pixels = (numbers[1:, :, None] // _PLACES).astype(np.uint8).ravel()
    return np.asarray(pixels[: width * height].reshape(height, width))


def through(lens: Camera, given: Camera, table: Array) -> Array:
    """A camera's table, with the rays that `lens` gives for the pixels of its rays through `given`."""
    found = of_role(table, TRACK, LINE_SEGMENT)
    for columns in (XYZ, ABC):
        found[:, columns] = lens.unproject(given.project(found[:, columns].astype(float)))
    return np.concatenate([found[np.isfinite(found).all(1)], of_role(table, THUMBNAIL)])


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
    rays, is_pixels = of_role(table, TRACK, LINE_SEGMENT), table[:, ROLE] == THUMBNAIL
    return bool(
        np.array_equal(table[:, ROLE], table[:, ROLE].clip(0, INERTIAL).round())
        and np.all(np.abs(table) < np.where(is_pixels, 256**3, 1e5)[:, None])
        and (not is_pixels.any() or thumbnail_of(table) is not None)
        and np.all(np.abs(norm(np.stack([rays[:, XYZ], rays[:, ABC]])) - 1) < 1e-3)
        and np.all(norm(of_role(table, SURFACE, *EDGES)[:, XYZ]) > 1e-3)
        and len(of_role(table, STEP, SPAN)) == 2 * has_step(table)
        and np.all(of_role(table, SPAN)[:, ABC] >= (0, 0.01, 0))
    )
