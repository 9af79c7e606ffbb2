"""A fitted pose, made comparable with one that goes with the lens as it was given.

A fit with that lens held would not do: on a real road, its small errors bend the pose by several sigmas. With
the lens free, the principal point takes up any small turn. So the lens is fitted, and what it has changed is
then turned back into a rotation. That is well determined, although neither part is by itself.
"""

from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.camera_errors import CameraErrors
from extrinsic_calib.estimation.mounts import Mount
from extrinsic_calib.estimation.problem import Unknowns
from extrinsic_calib.geometry.lens_errors import image_grid, pixels_by_errors, turns_like
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.targetless.assessment import floor_of
from extrinsic_calib.methods.targetless.line_factor import TYPICAL_RANGE
from extrinsic_calib.model.projection import MIDDLE
from extrinsic_calib.model.settings import Settings


def with_given_lens(mount: Mount, errors: CameraErrors, settings: Settings, may_be_shifted: bool) -> Mount:
    """The camera's mount, turned to suit the lens that its fit started from.

    If the pose that it is compared with `may_be_shifted` to suit that lens, the covariance allows for that.
    """
    found, given, pose = mount.errors[errors.frame], errors.camera, mount.placement.pose
    if found.camera is None or found.projection is None:
        return mount
    rays = given.unproject(pixels := image_grid(given, MIDDLE))
    by_intrinsics = turns_like(given, rays, found.projection.by_intrinsics(found.camera, rays))
    turn = turns_like(given, rays, (found.camera.project(rays) - pixels)[..., None])[:, 0]
    size, back = 6 + by_intrinsics.shape[1], -np.kron(np.eye(2), pose.rotation)
    joint, mapping = found.projection.covariance[:size, :size], np.eye(6, size)
    mapping[3:, 6:] = by_intrinsics
    covariance = back @ mapping @ joint @ mapping.T @ back.T + floor_of(settings)
    shift = _shift_for_focal_error(pose) * (found.camera.focal / given.focal - 1) * may_be_shifted
    placement = replace(mount.placement, pose=pose.moved(back[:, 3:] @ turn))
    return replace(mount, placement=placement, covariance=covariance + np.outer(shift, shift))


def _shift_for_focal_error(pose: Pose) -> Array:
    """The shift by which `--keep-intrinsics` makes up for a unit of focal error."""
    return np.append(TYPICAL_RANGE * pose.rotation[:, 2], np.zeros(3))


def maps_to_given_lens(errors: CameraErrors, pose: Pose, unknowns: Unknowns) -> tuple[Array, Array]:
    """Matrices [6, unknown]: to the change of pose for the given lens, and to its focal shift."""
    camera = errors.camera
    rays = camera.unproject(image_grid(camera, MIDDLE))
    turns = -pose.rotation @ turns_like(camera, rays, pixels_by_errors(camera, camera, rays))
    change, shift = np.eye(6, unknowns.size), np.zeros((6, unknowns.size))
    for key, turn in errors.by_lens(turns).items():
        if key in unknowns.columns:
            change[3:, unknowns.columns[key][0]] = turn
    if (focal := errors.lens_keys[0]) in unknowns.columns:
        shift[:, unknowns.columns[focal][0]] = _shift_for_focal_error(pose)
    return change, shift
