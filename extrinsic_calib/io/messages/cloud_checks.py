"""Checks a range sensor's measurements against physics: their unit, their origin and their kind."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import norm
from extrinsic_calib.io.messages.clouds import FARTHEST, LONGEST_MEDIAN
from extrinsic_calib.io.messages.findings import UNITS, Findings, assumed_of
from extrinsic_calib.io.messages.names import is_robots_frame, is_worlds_frame, words_of
from extrinsic_calib.io.messages.origins import origin_of
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.measurement import Cloud, Scan
from extrinsic_calib.model.moved_clouds import own_link
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings

_MILLIMETRES = 1000.0  # the median range from which on the unit is that, and not centimetres
_EITHER_UNIT = (700.0, 1500.0)  # median ranges that are usual in both
_LEAST_SPREAD = 30.0  # of the points about their middle; less is a scene in metres, far from its origin
_POINTS = 2000  # of a cloud, for its size
_SHIFTED, _SHIFTED_ON_THE_ROBOT = 0.3, 0.05  # metres; the lasers of a large LiDAR are 0.2 m from its origin
_SAME_PLACE, _SAME_AXIS = 0.06, np.radians(2)
_FLAT, _FEW = 1e-4, 20  # metres of height, and points that may be level by chance
_RADARS_FIELDS = {"rcs", "doppler", "snr", "rate", "velocity", "speed", "vx", "vel"}
_RADARS_NAMES = {"radar", "mmwave"}
_MOST_RADAR_POINTS, _MOST_BY_NAME = 10_000, 2000  # a LiDAR that measures speed has more


def is_planar(cloud: Cloud) -> bool:
    """Whether it is a 2D scan, in its own frame."""
    return len(cloud.points) > 0 and float(np.abs(cloud.points[:, 2]).max()) < _FLAT


def corrected(cloud: Cloud, sensor: Sensor) -> Cloud:
    """In metres, and in the sensor's own frame."""
    quirks = sensor.quirks
    if quirks.unit != 1:
        cloud = replace(cloud, points=cloud.points * np.float32(quirks.unit))
        cloud = cloud.where(cloud.ranges < FARTHEST)
    if quirks.is_mirrored:
        cloud = replace(cloud, points=cloud.points * np.array([1, -1, 1], np.float32))
    if link := own_link(sensor):
        cloud = replace(cloud, points=link.pose.inverse().apply(cloud.points).astype(np.float32))
    return Scan.of(cloud) if sensor.kind == "range_finder" else cloud


def check_clouds(
    findings: Findings, clouds: Sequence[Cloud], settings: Settings, tree: FrameTree | None
) -> None:
    """`clouds` are a few from throughout the recording, as they were published, and none is empty.

    With no `tree`, the sensor must keep its frame, so a cloud that was moved is only named.
    """
    sensor = findings.sensor
    check_unit(findings, clouds, assumed_of(sensor, settings))
    clouds = [corrected(each, findings.sensor) for each in clouds]
    is_level = all(len(each.points) > _FEW and np.ptp(each.points[:, 2]) < _FLAT for each in clouds)
    is_projected = is_level and sensor.kind == "lidar"
    if _is_radar(sensor, findings.fields, max(len(each.points) for each in clouds)):
        findings.unusable = "it is a radar's, by its fields or name and its few points"
    elif sensor.source.strip("/") in {each.strip("/") for each in settings.frames}:
        return  # the user says whose frame this is
    elif is_worlds_frame(sensor.frame) and ("odom" in sensor.frame or is_projected):
        findings.unusable = f"its points are in {sensor.frame}, which does not move with the sensor"
    elif is_projected and is_robots_frame(sensor.frame):
        findings.unusable = f"it is a 2D scan that was transformed into {sensor.frame}; record the LaserScan"
    elif sensor.kind == "lidar" and "optical" not in sensor.frame:
        _check_origin(findings, clouds, tree)


def _is_radar(sensor: Sensor, fields: Collection[str], count: int) -> bool:
    """Some languages call a LiDAR a radar, so the name counts only for a very sparse cloud."""
    if words_of(" ".join(fields)) & _RADARS_FIELDS and "ring" not in fields:
        return count < _MOST_RADAR_POINTS
    is_named = bool(words_of(f"{sensor.source} {sensor.frame}") & _RADARS_NAMES)
    return is_named and count < _MOST_BY_NAME and "laser" not in sensor.source and "scan" not in sensor.source


def check_unit(findings: Findings, clouds: Sequence[Cloud], assumed: Collection[str]) -> None:
    if given := [UNITS[word] for word in assumed if word in UNITS]:
        findings.set(unit=given[0])
        return
    points = np.concatenate([each.points[:: len(each.points) // _POINTS + 1] for each in clouds])
    ranges = norm(points)
    # A simulator puts the sky at its largest depth.
    near = points[points[:, 2] < points[:, 2].max()] if findings.sensor.depth else points
    median = float(np.median(norm(near) if len(near) else ranges))
    if median < LONGEST_MEDIAN or np.median(norm(points - np.median(points, 0))) < _LEAST_SPREAD:
        return
    word, name = ("mm", "millimetres") if median >= _MILLIMETRES else ("cm", "centimetres")
    findings.set(unit=UNITS[word])
    say = findings.doubt if _EITHER_UNIT[0] < median < _EITHER_UNIT[1] else findings.fault
    say(
        f"its median range is {median:.0f}, so its unit is taken to be {name}, not metres; "
        f"--assume {findings.sensor.source}=mm, =cm or =m settles the unit"
    )


def _check_origin(findings: Findings, clouds: Sequence[Cloud], tree: FrameTree | None) -> None:
    """The detectors look along the beams, so a cloud that was moved is put back in the LiDAR's own frame."""
    sensor, origin = findings.sensor, origin_of(clouds[0])
    on_the_robot = is_robots_frame(sensor.frame)
    least = _SHIFTED_ON_THE_ROBOT if on_the_robot else _SHIFTED
    is_moved = origin is not None and norm(origin.translation) > least
    if origin and (is_moved or on_the_robot or is_worlds_frame(sensor.frame)):
        later = filter(None, map(origin_of, clouds[1:]))
        if any(norm(each.translation - origin.translation) > _SHIFTED for each in later):
            findings.unusable = f"the origin of its beams moves about in {sensor.frame}"
            return
    if origin is None and (on_the_robot or is_worlds_frame(sensor.frame)):
        findings.fault(
            f"{sensor.frame} does not sound like a LiDAR's own frame, and the points do not show their "
            "origin. If they were transformed, the target may not be found; record them as they were measured"
        )
    if origin is None or not is_moved:
        return
    where = "the origin of its beams is at ({:.3f}, {:.3f}, {:.3f})".format(
        *origin.translation.round(3) + 0.0
    )
    if tree is None:
        findings.fault(
            f"its points were transformed, since {where}. "
            "The target may not be found; give them in the LiDAR's own frame"
        )
        return
    frame, pose = _frame_at(origin, sensor.frame, tree) or (_made_up_frame(sensor, tree), origin)
    numbers = np.append(pose.translation, pose.as_quaternion())
    findings.set(
        frame_id=sensor.frame, origin=tuple((numbers.round(6 if frame in tree else 4) + 0.0).tolist())
    )
    findings.sensor = replace(findings.sensor, frame=frame)
    findings.fault(
        f"its points were transformed into {sensor.frame}, where {where}. "
        f"They are put back in its own frame, {frame}; --frames {sensor.source}={sensor.frame} leaves them"
    )


def _frame_at(origin: Pose, parent: str, tree: FrameTree) -> tuple[str, Pose] | None:
    """The frame of TF that the driver must have moved it from: the nearest there, and the lowest of those."""
    frames = {each for link in tree.links.values() for each in (link.parent, link.child)} - {parent}
    found = [
        (round(apart, 3), -len(tree.ancestry(frame)), frame, pose)
        for frame in frames
        if (pose := tree.between(parent, frame))
        and (apart := float(norm(pose.translation - origin.translation))) < _SAME_PLACE
        and abs(pose.rotation[:, 2] @ origin.rotation[:, 2]) > np.cos(_SAME_AXIS)
    ]
    return min(found)[2:] if found else None


def _made_up_frame(sensor: Sensor, tree: FrameTree) -> str:
    frame = f"{sensor.source.strip('/').replace('/', '_')}_origin"
    while frame in tree:
        frame += "_"
    return frame
