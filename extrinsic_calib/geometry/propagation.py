"""The covariances of poses that are made from other poses, whose errors are taken as independent."""

import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, skew


def of_inverse(pose: Pose, covariance: Array) -> Array:
    back = pose.inverse()
    slope = carried(back.translation) @ np.kron(np.eye(2), back.rotation)
    return np.asarray(slope @ covariance @ slope.T)


def of_product(a: Pose, a_covariance: Array, b: Pose, b_covariance: Array) -> Array:
    own, turned = carried(a.rotation @ b.translation), np.kron(np.eye(2), a.rotation)
    return np.asarray(own @ a_covariance @ own.T + turned @ b_covariance @ turned.T)


def of_relative(a: Pose, a_covariance: Array, b: Pose, b_covariance: Array) -> Array:
    """Of `a.inverse() @ b`."""
    return of_product(a.inverse(), of_inverse(a, a_covariance), b, b_covariance)


def carried(arm: Array) -> Array:
    """How a change of a pose changes one that is fixed to it, `arm` away."""
    return np.block([[np.eye(3), -skew(arm)], [np.zeros((3, 3)), np.eye(3)]])
