"""Turns a camera or mislabels its lens in observations already made, which saves rendering them again."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.geometry.vectors import Array, outer
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import Observation, ObservationSet
from extrinsic_calib.model.targetless_table import ABC, DT, LINE_SEGMENT, TRACK, XYZ, of_role, through
from extrinsic_calib.sim.sensors import EPOCH


def turned(
    observed: ObservationSet,
    frames: Collection[str],
    degrees: Callable[[Array], Array],
    axis: Array | None = None,
) -> ObservationSet:
    """As if these cameras had turned by `degrees(seconds)` about an axis of their own; by default, y.

    Thumbnails are dropped, since they hold no rays to turn.
    """
    about = np.eye(3)[1] if axis is None else axis

    def one(observation: Observation) -> Observation:
        rows, now = of_role(observation.table, TRACK, LINE_SEGMENT), (observation.stamp - EPOCH) / SECOND
        for columns, times in ((XYZ, np.full(len(rows), now)), (ABC, now + rows[:, DT])):
            turns = exp(outer(np.radians(degrees(times)), about))
            rows[:, columns] = (rows[:, None, columns] @ turns)[:, 0]
        return replace(observation, table=rows)

    return replace(
        observed, observations=[one(each) if each.frame in frames else each for each in observed.observations]
    )


def mislabelled(observed: ObservationSet, frame: str, given: Camera) -> ObservationSet:
    """As if this camera's intrinsics had said `given`."""
    true = observed.sensors[frame].camera
    assert true is not None
    observations = [
        replace(each, table=through(given, true, each.table)) if each.frame == frame else each
        for each in observed.observations
    ]
    sensors = observed.sensors | {frame: observed.sensors[frame].with_lens(given)}
    return replace(observed, sensors=sensors, observations=observations)
