"""Observations of a checkerboard with no images rendered. Range sensors are traced, and detected, in full."""

import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, unit
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.checkerboard import Pattern
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.board_scenarios import PATTERN
from extrinsic_calib.sim.detection import detect
from extrinsic_calib.sim.scenarios import Scenario
from extrinsic_calib.sim.sensors import SimulatedCamera
from extrinsic_calib.sim.world import Print


def board_observations(
    scenario: Scenario,
    settings: Settings,
    rng: np.random.Generator,
    pattern: Pattern = PATTERN,
    pixels: float = 0.1,
) -> ObservationSet:
    """`pattern` is the true one. A symmetric board is numbered from a corner at random."""
    board = next(solid for solid in scenario.scene.solids if isinstance(solid, Print))
    turns = {each.name: rng.choice(pattern.symmetries.rotation) for each in scenario.sensors}

    def corners(camera: SimulatedCamera, time: float) -> Array:
        def pose_at(instant: float) -> Pose:
            face = board.pose_at(instant) @ Pose(turns[camera.name], np.array([0, 0, -board.half[2]]))
            return (scenario.scene.rig_at(instant) @ camera.pose).inverse() @ face

        found = camera.pixels_of(lambda instant: pose_at(instant).apply(pattern.corners), time)
        return _corners(camera.true_lens, pose_at(time), pattern, found + rng.normal(0, pixels, found.shape))

    return detect(scenario, settings, rng, corners)


def _corners(lens: Camera, pose: Pose, pattern: Pattern, pixels: Array) -> Array:
    points = pose.apply(pattern.corners)
    if not lens.contains(pixels, 5).all() or pose.rotation[:, 2] @ unit(pose.translation) < 0.3:
        return table.nothing()
    return table.rows(table.CORNER, points, np.arange(len(points)), pixels=pixels)
