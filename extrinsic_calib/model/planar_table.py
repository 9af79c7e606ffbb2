"""The table of an observation, for the board, wall and corner methods.

Each row is a point. `role` says what kind of point it is, and `group` which detection it belongs to.
"""

import numpy as np

from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model.sensor import Sensor

COLUMNS = ("x", "y", "z", "dt", "sigma", "role", "group", "u", "v")
POINT, TIME, SIGMA, ROLE, GROUP, PIXEL = slice(3), 3, 4, 5, 6, slice(7, 9)
RING = RISE = 7

CORNER = 0  # of a checkerboard, at the pixel (u, v); `group` is its number on the board
SUPPORT = 1  # one of the two or three points that stand for the flat patch, or image line, `group`
EDGE_POINT = 2  # where a scan line leaves that patch; `sigma` is the angle between beams
BEAM = 3  # the mean of one beam's returns on that patch, and its sigma across it; `u` is the beam's ring
STEP = 4  # in intensity, along a scan line on that patch; `u` is +1 if it brightens with azimuth, else -1
FORCE, RATE = 5, 6  # of one reading of an IMU, in the place of the point
_LARGEST_VALUE = 1e6  # in any column
_LONGEST_DELAY = 10  # seconds after the stamp
_LEAST_RANGE = 1e-3  # metres


def rows(
    role: int,
    points: Array,
    group: Array | int = 0,
    sigma: Array | float = 0.0,
    dt: Array | float = 0.0,
    pixels: Array | float = 0.0,
) -> Array:
    """A table of these points, all in one role."""
    table = np.zeros((len(points), len(COLUMNS)))
    table[:, POINT], table[:, TIME], table[:, SIGMA] = points, dt, sigma
    table[:, ROLE], table[:, GROUP], table[:, PIXEL] = role, group, pixels
    return table.round(7)  # which halves the size of the files


def nothing() -> Array:
    """The table of a measurement with no detections."""
    return np.zeros((0, len(COLUMNS)))


def with_role(table: Array, role: int) -> Array:
    table = table.reshape(-1, len(COLUMNS))
    return np.asarray(table[table[:, ROLE] == role])


def is_valid(table: Array) -> bool:
    """Whether a table from a file or the network could have come from a detector."""
    role, group = table[:, ROLE], table[:, GROUP]
    bounded = np.abs(table).max() < _LARGEST_VALUE and np.abs(table[:, TIME]).max() < _LONGEST_DELAY
    labelled = (
        (role == role.round()) & (role >= CORNER) & (role <= RATE) & (group == group.round()) & (group >= 0)
    )
    measured = (norm(table[:, POINT]) > _LEAST_RANGE) & ((table[:, SIGMA] > 0) | (role == CORNER))
    is_paired = np.array_equal(table[role == FORCE, TIME], table[role == RATE, TIME])
    return bool(bounded and labelled.all() and (measured | (role >= FORCE)).all() and is_paired)


def mirrored(table: Array, sensor: Sensor, columns: int) -> Array:
    """An image's from left to right, for a board with that many corners in a row; a cloud's in y."""
    table = table.copy()
    table[:, 0 if sensor.has_lens else 1] *= -1
    table[table[:, ROLE] == STEP, RISE] *= -1
    if sensor.camera:
        table[:, PIXEL.start] = sensor.camera.width - 1 - table[:, PIXEL.start]
        table[:, GROUP] += columns - 1 - 2 * (table[:, GROUP] % columns)
    return table


def outline(table: Array) -> list[Array]:
    """A zigzag through a board's corners, each line of an image or a scan, and an ellipse on each plane."""
    corners, supports = with_role(table, CORNER), with_role(table, SUPPORT)
    curves = [corners[:, POINT]] if len(corners) else []
    turn = np.linspace(0, 2 * np.pi, 25)[:, None]
    for group in np.unique(supports[:, GROUP]):
        points = supports[supports[:, GROUP] == group, POINT]
        centre, arms = points.mean(0), points - points.mean(0)
        if len(points) == 3:
            arms = np.cos(turn) * arms[0] + np.sin(turn) * (arms[1] - arms[2]) / np.sqrt(3)
        else:  # a lens bends it
            arms = np.linspace(arms[0], arms[1], len(turn))
        curves.append(centre + arms * np.sqrt(3 if len(points) == 2 else 2))
    return curves
