"""A camera's motion between two key frames, up to scale."""

from dataclasses import dataclass

import cv2
import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.geometry.vectors import Array, cross, dot, frame_about, norm, robust_sigma, unit

_FEWEST, _SAMPLED = 12, 150
_INLIER = 1.0  # pixels


@dataclass(frozen=True, eq=False)
class TwoView:
    motion: Pose  # T_later_earlier, with a translation of length 1
    agree: Array  # the features that stood still


def two_view(earlier: Array, later: Array, focal: float) -> TwoView | None:
    """From the rays [n, 3] of the same features: five-point RANSAC, then bundle adjustment."""
    ahead = (earlier[:, 2] > 0.2) & (later[:, 2] > 0.2)
    if ahead.sum() < _FEWEST:
        return None
    some = np.flatnonzero(ahead)[:: ahead.sum() // _SAMPLED + 1]
    flat = [rays[some, :2] / rays[some, 2:] for rays in (earlier, later)]
    essential = cv2.findEssentialMat(flat[0], flat[1], np.eye(3), cv2.RANSAC, 0.99, _INLIER / focal)[0]
    if essential is None or not np.isfinite(essential).all():
        return None
    first, second, shift = cv2.decomposeEssentialMat(essential[:3])
    rotation, heading = max(first, second, key=np.trace), shift.ravel()  # the other is a half turn on
    for _ in range(4):
        # Each feature's depth is eliminated, which leaves its distance from the epipolar plane.
        turned = earlier @ rotation.T
        planes = cross(heading, turned)
        scale = np.maximum(np.sqrt((norm(planes) ** 2 + norm(cross(heading, later)) ** 2) / 2), 1e-3)
        residuals = dot(planes, later) / scale
        weights = 1 / (1 + (residuals / (3 * min(robust_sigma(residuals), _INLIER / focal) + 1e-9)) ** 2) ** 2
        across = frame_about(heading)[:2]
        slopes = (
            np.hstack([cross(turned, later) @ across.T, cross(turned, cross(later, heading))])
            / scale[:, None]
        )
        weighted = slopes.T * weights
        step = -np.linalg.solve(weighted @ slopes + 1e-9 * np.eye(5), weighted @ residuals)
        rotation, heading = exp(step[2:]) @ rotation, unit(heading + step[:2] @ across)
    agree = np.abs(residuals) < 2 * _INLIER / focal
    if agree.sum() < _FEWEST:
        return None
    flow = (later - earlier @ rotation.T)[agree]
    return TwoView(Pose(rotation, heading * np.sign(np.median(flow @ heading) or 1)), agree)
