"""A covariance as people can picture it: how far off a point would be, and by how many pixels."""

from dataclasses import dataclass

import numpy as np

from extrinsic_calib.estimation.verdict import worst_sigma
from extrinsic_calib.geometry.propagation import carried, of_relative
from extrinsic_calib.model.calibration import Calibration

DISTANCES = (5.0, 20.0)  # metres


@dataclass(frozen=True)
class PointUncertainty:
    """One sigma, in the worst direction, of where a point of `frame` falls, at each of DISTANCES."""

    frame: str
    metres: list[float]
    pixels: list[float]  # empty if neither is a camera


def point_uncertainties(calibration: Calibration, frame: str) -> list[PointUncertainty]:
    """Propagates the pose covariances, to first order, to points ahead of a sensor.

    Every sensor is paired with the reference, and a camera with every range sensor too.
    """
    lenses = {name: each.camera for name, each in calibration.rig.items() if each.camera}
    ranging = [name for name in calibration.rig if name not in lenses and frame in lenses]
    placed = {
        name: (each.pose, np.zeros((6, 6)) if name == calibration.reference else each.covariance)
        for name, each in calibration.sensors.items()
    }
    rows = []
    for other in dict.fromkeys([calibration.reference, *ranging]):
        eye, seen = (other, frame) if other in lenses and frame not in lenses else (frame, other)
        (a, of_a), (b, of_b) = (placed.get(each, (None, None)) for each in (eye, seen))
        if other == frame or a is None or b is None or of_a is None or of_b is None:
            continue
        covariance, origin = of_relative(a, of_a, b, of_b), (a.inverse() @ b).translation
        ahead = np.eye(3)[2:] if eye in lenses else np.vstack([np.eye(3), -np.eye(3)])
        jacobians = [[carried(distance * each - origin)[:3] for each in ahead] for distance in DISTANCES]
        covariances = [[each @ covariance @ each.T for each in row] for row in jacobians]
        pixels = [
            lenses[eye].focal * worst_sigma(row[0][:2, :2]) / distance
            for distance, row in zip(DISTANCES, covariances, strict=True)
            if eye in lenses
        ]
        rows.append(PointUncertainty(other, [max(map(worst_sigma, row)) for row in covariances], pixels))
    return rows
