"""LiDARs whose driver has transformed their points into another frame, such as base_link.

The detectors look along the beams, so such a LiDAR is calibrated in its own frame.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.model.calibration import Calibration, Host, SensorResult
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.model.sensor import Sensor

_AS_GIVEN = "This pose is the one that its driver applies. It was not calibrated; the others rest on it."


def own_link(sensor: Sensor) -> Link | None:
    """From the frame into which its clouds were moved, to its own."""
    if not (origin := sensor.quirks.origin):
        return None
    return Link(sensor.quirks.frame_id, sensor.frame, Pose.from_quaternion(origin[:3], origin[3:]))


def with_own_frames(tree: FrameTree, sensors: Collection[Sensor]) -> FrameTree:
    """With a link to each moved cloud's own frame, where it has none. It serves as an initial pose."""
    links = [link for each in sensors if (link := own_link(each)) and link.child not in tree]
    return replace(tree, links=tree.links | {link.child: link for link in links})


def is_taken_as_given(result: SensorResult) -> bool:
    return _AS_GIVEN in result.advice


def in_the_clouds_frame(calibration: Calibration) -> Calibration:
    """If the reference is such a LiDAR, the poses are given in the frame that its messages name.

    The LiDAR is then among the others, at the pose that its driver has for it.
    """
    link = own_link(calibration.rig[calibration.reference])
    if link is None or link.parent in calibration.sensors:
        return calibration
    turn = np.kron(np.eye(2), link.pose.rotation)

    def moved(result: SensorResult) -> SensorResult:
        covariance = None if result.covariance is None else turn @ result.covariance @ turn.T
        own = (
            Host(link.child, result.covariance)
            if result.covariance is not None and result.covariance.any()
            else None
        )
        pose = result.pose and link.pose @ result.pose
        return replace(result, pose=pose, covariance=covariance, placed_on=result.placed_on or own)

    sensors = {frame: moved(each) for frame, each in calibration.sensors.items()}
    sensors[link.child] = replace(
        sensors[link.child], kept=("x", "y", "z", "rx", "ry", "rz"), advice=(_AS_GIVEN,)
    )
    frame = SensorResult("good", Pose(), np.zeros((6, 6)))
    return replace(calibration, reference=link.parent, sensors={link.parent: frame, **sensors})
