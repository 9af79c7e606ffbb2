"""A camera's motion between two keyframes, up to scale."""

from dataclasses import dataclass

import cv2
import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.geometry.vectors import Array, cross, dot, frame_about, norm, robust_sigma, unit

_FEWEST, _SAMPLED = 12, 150  # features: the fewest inliers, and the most that RANSAC is given
_INLIER = 1.0  # pixels, in RANSAC
_LEAST_FORWARD = 0.2  # a ray's least z, since RANSAC works in the image plane
_CONFIDENCE = 0.99  # of RANSAC
_ROUNDS = 4  # of Gauss-Newton
_ROBUST_SCALE = 3  # sigmas
_FINAL_INLIER = 2 * _INLIER  # pixels


@dataclass(frozen=True, eq=False)
class TwoView:
    motion: Pose  # T_later_earlier, with a translation of length 1
    inliers: Array  # a mask of the features that fit the motion, and so are static


def two_view(earlier: Array, later: Array, focal: float) -> TwoView | None:
    """From the rays [n, 3] of the same features: five-point RANSAC, then bundle adjustment."""
    ahead = (earlier[:, 2] > _LEAST_FORWARD) & (later[:, 2] > _LEAST_FORWARD)
    if ahead.sum() < _FEWEST:
        return None
    some = np.flatnonzero(ahead)[:: ahead.sum() // _SAMPLED + 1]
    flat = [rays[some, :2] / rays[some, 2:] for rays in (earlier, later)]
    essential = cv2.findEssentialMat(flat[0], flat[1], np.eye(3), cv2.RANSAC, _CONFIDENCE, _INLIER / focal)[0]
    if essential is None or not np.isfinite(essential).all():
        return None
    first, second, shift = cv2.decomposeEssentialMat(essential[:3])
    rotation, heading = max(first, second, key=np.trace), shift.ravel()  # the other is turned by 180°
    for _ in range(_ROUNDS):
        # Eliminating each feature's depth leaves its Sampson distance from the epipolar plane. That is
        # minimised by IRLS with Geman and McClure's weights.
        turned = earlier @ rotation.T
        planes = cross(heading, turned)
        scale = np.maximum(np.sqrt((norm(planes) ** 2 + norm(cross(heading, later)) ** 2) / 2), 1e-3)
        residuals = dot(planes, later) / scale
        weights = (
            1
            / (1 + (residuals / (_ROBUST_SCALE * min(robust_sigma(residuals), _INLIER / focal) + 1e-9)) ** 2)
            ** 2
        )
        across = frame_about(heading)[:2]
        jacobian = (
            np.hstack([cross(turned, later) @ across.T, cross(turned, cross(later, heading))])
            / scale[:, None]
        )
        weighted = jacobian.T * weights
        step = -np.linalg.solve(weighted @ jacobian + 1e-9 * np.eye(5), weighted @ residuals)
        rotation, heading = exp(step[2:]) @ rotation, unit(heading + step[:2] @ across)
    inliers = np.abs(residuals) < _FINAL_INLIER / focal
    if inliers.sum() < _FEWEST:
        return None
    flow = (later - earlier @ rotation.T)[inliers]
    return TwoView(Pose(rotation, heading * np.sign(np.median(flow @ heading) or 1)), inliers)
