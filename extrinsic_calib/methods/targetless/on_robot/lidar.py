"""Places a 3D LiDAR on the robot: by its motion against the wheels', and on the floor."""

from dataclasses import replace
from functools import partial

import numpy as np

from extrinsic_calib.estimation.numeric_term import Noise, NumericTerm, estimated
from extrinsic_calib.estimation.problem import State, Term
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.rotations import log, nearest_rotation
from extrinsic_calib.geometry.vectors import Array, norm, unit
from extrinsic_calib.methods.targetless.assessment import floor_of
from extrinsic_calib.methods.targetless.local_map import LocalMap
from extrinsic_calib.methods.targetless.on_robot.drive import TOO_LITTLE
from extrinsic_calib.methods.targetless.on_robot.floor import Floors, floors_in
from extrinsic_calib.methods.targetless.on_robot.wheel_fit import (
    ANYWHERE,
    EXCESS,
    FEWEST_PAIRS,
    MARGIN,
    OnWheels,
    SensorMotions,
    Views,
    WheelFit,
    coarse_offset,
)
from extrinsic_calib.methods.targetless.on_robot.wheels import NO_ERRORS, WheelPath
from extrinsic_calib.methods.targetless.terms import POSE
from extrinsic_calib.model.settings import Settings

NO_FLOOR = "It does not see enough of the floor to give its height."
_SHIFTS, _TURNS = np.repeat(np.eye(2), 3, 1)
_NOISE = (_SHIFTS, 3e-3, 3e-4), (_TURNS, 1e-3, 1e-4)  # of a LiDAR's motion
_FLOOR_NOISE = ((1, 1, 0), 3e-3, 1e-4), ((0, 0, 1), 5e-3, 5e-4)
_SLICE = 0.12  # metres above and below a scanner, in which a LiDAR's points stand for what that sees
_TURN_WEIGHT = 10.0  # of a radian against a metre, squared
_TIE = 1e-2  # the weight of TF's rotation, or else of an upright one, which decides only what is left open


def place_lidar(
    path: WheelPath,
    local_map: LocalMap,
    floor: float,
    on_tf: Pose | None,
    frames: tuple[str, str],
    settings: Settings,
) -> OnWheels | str:
    """Or says why it cannot be placed. `floor` is the floor's z in the robot's frame."""
    if (motions := _motions(path, local_map, 0.0)) is None:
        return TOO_LITTLE
    angles = norm(log(motions.poses.rotation))
    offset = coarse_offset(path, motions.starts, motions.ends, lambda turns: np.abs(turns) - angles)
    motions = _motions(path, local_map, offset) or motions
    driven = path.between(motions.starts + offset, motions.ends + offset, NO_ERRORS)
    rotation = nearest_rotation(
        driven.translation.T @ motions.poses.translation
        + _TURN_WEIGHT * log(driven.rotation).T @ log(motions.poses.rotation)
        + _TIE * (on_tf or Pose()).rotation
    )
    problem, floors = WheelFit(path, motions, list(range(6))), floors_in(local_map, rotation[2])

    def terms_at(state: State) -> list[Term]:
        if floors is None:
            return problem.terms(state)
        view = problem.folds[np.searchsorted(motions.ends[:-1], floors.instants)]
        noise = Noise.of(len(view), *_FLOOR_NOISE)
        return [
            *problem.terms(state),
            NumericTerm(partial(_off_the_floor, floors, floor), state, [POSE], view, noise),
        ]

    start = problem.start(Pose(rotation, (on_tf or Pose()).translation), offset)
    terms, fit = estimated(terms_at, problem.unknowns(start, ANYWHERE), start, EXCESS)
    mount = problem.mount(terms[0], fit, frames, settings)
    # A body sways about its springs, not about its origin, so the motion is no measure of the height.
    height = 1.0 if floors is None else floors.height_sigma(settings)
    mount = replace(
        mount,
        covariance=mount.covariance + floor_of(settings) + np.diag(height**2 * np.eye(6)[2]),
        remarks=(NO_FLOOR,) * (floors is None),
        stamps=tuple(each.stamp for each in local_map.sweeps),
    )
    return OnWheels(mount, fit, motions, partial(_slices, local_map, mount.placement))


def _slices(local_map: LocalMap, placement: Placement, path: WheelPath, height: float) -> Views:
    clouds = (placement.pose.apply(each.seen_at(each.instant)) for each in local_map.sweeps)
    points = [each[np.abs(each[:, 2] - height) < _SLICE, :2] @ (1, 1j) for each in clouds]
    return Views(np.array([each.instant for each in local_map.sweeps]) + placement.offset, points)


def _motions(path: WheelPath, local_map: LocalMap, offset: float) -> SensorMotions | None:
    trajectory = local_map.trajectory
    firsts, lasts = path.pairs(trajectory.instants + offset, trajectory.runs, MARGIN)
    if len(firsts) < FEWEST_PAIRS:
        return None
    starts, ends = trajectory.instants[firsts], trajectory.instants[lasts]
    return SensorMotions(starts, ends, trajectory.between(ends, starts), Noise.of(len(starts), *_NOISE))


def _off_the_floor(floors: Floors, floor: float, state: State) -> Array:
    """The tilt of each floor in the robot's frame, and its height under the robot's origin."""
    pose = state.poses[POSE]
    ups = unit(floors.ups @ pose.rotation.T)
    return np.column_stack([ups[:, :2], ups @ pose.translation - floors.heights - floor])
