"""How far apart two calibrations project, each through its own lens.

A pose trades against its lens, so poses can be far apart and project alike, or the other way round.
"""

from dataclasses import dataclass

import numpy as np

from extrinsic_calib.geometry.lens_errors import image_grid
from extrinsic_calib.geometry.vectors import norm
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.projection import MIDDLE
from extrinsic_calib.report.corrections import lens_distance
from extrinsic_calib.report.uncertainty import DISTANCES, pixel_sigma

DISTANCE = DISTANCES[0]
_ROUNDING = 1e-3  # pixels


@dataclass(frozen=True)
class ProjectionDifference:
    """For the camera `eye`. `pixels` is None if its two lenses are for different images.

    `sigmas` is None unless one of the two has a joint covariance of pose and lens.
    """

    eye: str
    lens_pixels: float
    pixels: float | None = None
    sigmas: float | None = None


def projection_difference(
    first: Calibration, second: Calibration, frame: str, base: str
) -> ProjectionDifference | None:
    """Over the middle of the image of `frame`, or else of `base`. None if neither is a camera in both."""
    both = (first, second)
    names = [{name.lstrip("/"): name for name in each.sensors} for each in both]
    for eye, seen in ((frame, base), (base, frame)):
        if not all(eye in each and seen in each for each in names):
            continue
        pairs = [(each, own[eye], own[seen]) for each, own in zip(both, names, strict=True)]
        a, b = (each.lens(camera) for each, camera, _ in pairs)
        if a is None or b is None:
            continue
        if not np.isfinite(apart := lens_distance(a, b)):
            return ProjectionDifference(eye, apart)
        ahead = DISTANCE * a.unproject(image_grid(a, MIDDLE))
        points = first.between(names[0][seen], names[0][eye]).apply(ahead)
        here, there = (each.seen_from(camera, source, points) for each, camera, source in pairs)
        distances = norm(a.project(here) - b.project(there))
        distances = distances[np.isfinite(distances)]
        pixels = float(np.sqrt(np.mean(distances**2))) if len(distances) else np.inf
        if not any(each.sensors[camera].projection for each, camera, _ in pairs):
            return ProjectionDifference(eye, apart, pixels)
        sigma = np.linalg.norm([pixel_sigma(*pair, DISTANCE) or 0.0 for pair in pairs])
        return ProjectionDifference(eye, apart, pixels, pixels / max(float(sigma), _ROUNDING))
    return None
