"""The flat patches that one range sensor saw, through a whole recording."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from extrinsic_calib.estimation.range_errors import RangeErrors
from extrinsic_calib.estimation.timing import Timeline
from extrinsic_calib.geometry.vectors import Array, cross, dot, norm, unit
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.observation import Observation
from extrinsic_calib.model.sensor import Sensor

_LEAST_DISTANCE = 0.02  # metres from the sensor to a patch's plane; a nearer one is seen edge on


@dataclass(frozen=True, eq=False)
class Patches:
    """Plane detections, each reduced to support points: two if it is of a scan, and three if of a cloud."""

    frame: str
    errors: RangeErrors
    stamp: Array
    group: Array
    time: Array  # on the rig's timeline, by this sensor's clock
    points: Array  # [patch, support, 3]
    delays: Array  # of each support point, after `time`
    sigma: Array  # of each support point, across the patch

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, index: Array) -> "Patches":
        return replace(self, **{f.name: getattr(self, f.name)[index] for f in fields(self)[2:]})

    @property
    def is_scan(self) -> bool:
        return bool(self.points.shape[1] == 2)

    @cached_property
    def centres(self) -> Array:
        return np.asarray(self.points.mean(1))

    @cached_property
    def normals(self) -> Array:
        """Away from the sensor; for a scan, within its plane."""
        other = np.array([0.0, 0.0, 1.0]) if self.is_scan else self.points[:, 2] - self.points[:, 0]
        normals = unit(cross(self.points[:, 1] - self.points[:, 0], other))
        return np.asarray(normals * np.sign(dot(normals, self.centres))[:, None])

    @cached_property
    def distances(self) -> Array:
        return dot(self.normals, self.centres)

    @cached_property
    def lengths(self) -> Array:
        """A segment's length, or about the side of a square patch."""
        arms = self.points - self.centres[:, None]
        return np.asarray(np.sqrt(12 * (norm(arms) ** 2).mean(1) / (self.points.shape[1] - 1)))


def gather_patches(sensor: Sensor, series: Sequence[Observation], line: Timeline) -> Patches:
    """The patches in one sensor's observations, on the rig's timeline."""
    frame, size = sensor.frame, 2 if sensor.kind == "range_finder" else 3
    tables = [table.with_role(each.table, table.SUPPORT) for each in series]
    tables = [each if len(each) % size == 0 else each[:0] for each in tables]
    counts = [len(each) // size for each in tables]
    rows = np.concatenate(tables).reshape(-1, size, len(table.COLUMNS))
    delays = rows[..., table.TIME] * (not line.is_still)
    patches = Patches(
        frame,
        RangeErrors.of(sensor, rows[..., table.POINT]),
        np.repeat([each.stamp for each in series], counts),
        rows[:, 0, table.GROUP],
        np.repeat(line.times[frame], counts) + delays.mean(1),
        rows[..., table.POINT],
        delays - delays.mean(1, keepdims=True),
        rows[:, 0, table.SIGMA],
    )
    return patches[patches.distances > _LEAST_DISTANCE]
