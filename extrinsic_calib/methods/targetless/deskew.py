"""Takes the rig's motion out of a whole sweep, for the overlays."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from extrinsic_calib.methods.targetless.local_map import LocalMap
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.measurement import SECOND, Cloud, Deskew
from extrinsic_calib.model.observation import Observation
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.lines.scan_pattern import point_times


def deskewed(local_map: LocalMap, settings: Settings, cloud: Cloud, stamp: int) -> Cloud:
    """The cloud in the LiDAR's frame at `stamp`, corrected for the motion during its sweep."""
    origin = local_map.instant_of(cloud.stamp)
    times = point_times(cloud, settings.deskewed, np.diff(local_map.trajectory.instants))
    then = local_map.trajectory.at(np.array([origin + (stamp - cloud.stamp) / SECOND])).one(0)
    return replace(
        cloud, points=then.inverse().apply(local_map.trajectory.deskew(origin, times, cloud.points))
    )


def by_newest_steps(sensor: Sensor, series: Sequence[Observation], settings: Settings) -> Deskew | None:
    """`deskewed`, by the last run of a LiDAR's observations, which are in order. None if it is at rest."""

    def local_map_of(steps: Sequence[Observation]) -> LocalMap:
        instants = np.array([(each.stamp - steps[0].stamp) / SECOND for each in steps])
        return LocalMap(sensor, steps, instants, still=False)

    steps = [replace(each, table=each.table[:2]) for each in series if table.has_step(each.table)]
    if not steps:
        return None
    runs = local_map_of(steps).trajectory.runs
    local_map = local_map_of(steps[int(np.searchsorted(runs, runs[-1])) :])
    return partial(deskewed, local_map, settings) if local_map.is_moving else None
