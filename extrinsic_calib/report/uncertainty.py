"""A covariance as people can picture it: how far off a point would be, and by how many pixels."""

from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.estimation.verdict import worst_sigma
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.propagation import carried, of_product, of_relative
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.projection import ProjectionCovariance

DISTANCES = (5.0, 20.0)  # metres


@dataclass(frozen=True)
class PointUncertainty:
    """One sigma, in the worst direction, of where a point of `frame` falls, at each of DISTANCES."""

    frame: str
    metres: list[float]
    pixels: list[float]  # empty if neither is a camera


def point_uncertainties(calibration: Calibration, frame: str) -> list[PointUncertainty]:
    """Propagates the covariances, to first order, to points ahead of a sensor.

    Every sensor is paired with the reference, and a camera with every range sensor too.
    """
    cameras = {name for name in calibration.sensors if calibration.lens(name)}
    ranging = [name for name, each in calibration.rig.items() if each.measures_range and frame in cameras]
    rows = []
    for other in dict.fromkeys([calibration.reference, *ranging]):
        eye, seen = (other, frame) if other in cameras and frame not in cameras else (frame, other)
        if other == frame or (relative := _relative(calibration, eye, seen)) is None:
            continue
        ahead = np.eye(3)[2:] if eye in cameras else np.vstack([np.eye(3), -np.eye(3)])
        metres = [max(worst_sigma(_of_point(*relative, far * each)) for each in ahead) for far in DISTANCES]
        pixels = [pixel_sigma(calibration, eye, seen, far) for far in DISTANCES]
        rows.append(PointUncertainty(other, metres, [each for each in pixels if each is not None]))
    return rows


def pixel_sigma(calibration: Calibration, eye: str, seen: str, distance: float) -> float | None:
    """The uncertainty of projecting points of `seen` into the camera `eye`, over the middle of its image.

    A result with no joint covariance of pose and lens has that of the poses alone, on the optical axis.
    """
    if (lens := calibration.lens(eye)) is None:
        return None
    if projection := _projection(calibration, eye, seen):
        return projection.typical_sigma(lens, distance)
    if (relative := _relative(calibration, eye, seen)) is None:
        return None
    return lens.focal * worst_sigma(_of_point(*relative, np.array([0, 0, distance]))[:2, :2]) / distance


def _projection(calibration: Calibration, eye: str, seen: str) -> ProjectionCovariance | None:
    """Any sensor but the camera's partner adds its own uncertainty against that one, taken as independent."""
    own, pose = calibration.sensors[eye].projection, calibration.sensors[eye].pose
    if own is None or own.partner == seen:
        return own
    relative = _relative(calibration, own.partner, seen)
    if relative is None or pose is None:
        return None
    partner = pose.inverse() @ (calibration.sensors[own.partner].pose or Pose())
    to_camera = carried(-(partner @ relative[0]).translation)
    covariance = own.covariance.copy()
    covariance[:6, :6] += to_camera @ of_product(partner, np.zeros((6, 6)), *relative) @ to_camera.T
    return replace(own, partner=seen, covariance=covariance)


def _relative(calibration: Calibration, into: str, source: str) -> tuple[Pose, Array] | None:
    """T_into_source and its covariance, if both sensors have those."""
    placed = {
        name: (each.pose, np.zeros((6, 6)) if name == calibration.reference else each.covariance)
        for name, each in calibration.sensors.items()
    }
    (a, of_a), (b, of_b) = (placed.get(each, (None, None)) for each in (into, source))
    if a is None or b is None or of_a is None or of_b is None:
        return None
    return a.inverse() @ b, of_relative(a, of_a, b, of_b)


def _of_point(pose: Pose, covariance: Array, point: Array) -> Array:
    jacobian = carried(point - pose.translation)[:3]
    return np.asarray(jacobian @ covariance @ jacobian.T)
