"""Observations of a checkerboard with no images rendered. Range sensors are traced, and detected, in full."""

import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, unit
from extrinsic_calib.io.measurements import SECOND
from extrinsic_calib.io.observations import Evidence, Observation
from extrinsic_calib.methods import method_for
from extrinsic_calib.methods.pattern.layout import Pattern
from extrinsic_calib.methods.planar import table
from extrinsic_calib.settings import Settings
from extrinsic_calib.sim.board_scenarios import PATTERN
from extrinsic_calib.sim.scenarios import Scenario
from extrinsic_calib.sim.sensors import EPOCH, SimulatedCamera
from extrinsic_calib.sim.world import Print


def sight_board(
    scenario: Scenario,
    settings: Settings,
    rng: np.random.Generator,
    pattern: Pattern = PATTERN,
    pixels: float = 0.1,
) -> Evidence:
    """`pattern` is the true one. A symmetric board is numbered from a corner at random."""
    method, scene = method_for(settings), scenario.scene
    board = next(solid for solid in scene.solids if isinstance(solid, Print))
    evidence = Evidence(settings.method, {each.sensor.frame: each.sensor for each in scenario.sensors})
    for sensor in scenario.sensors:
        detector = method.detectors[sensor.sensor.kind](sensor.sensor, settings)
        numbering = pattern.symmetries.one(int(rng.integers(len(pattern.symmetries))))
        for time in sensor.times(scenario.seconds):
            found: Array | None
            if isinstance(sensor, SimulatedCamera):
                face = board.pose_at(time) @ Pose(numbering.rotation, np.array([0, 0, -board.half[2]]))
                pose = (scene.rig_at(time) @ sensor.pose).inverse() @ face
                stamp, found = sensor.stamp(time, rng), _corners(sensor.true_lens, pose, pattern, pixels, rng)
            else:
                sweep = sensor.capture(scene, time, rng)
                stamp, found = sweep.stamp, detector.detect(sweep)
            if found is not None:
                evidence.observations.append(
                    Observation(sensor.sensor.frame, stamp, EPOCH + round(time * SECOND), found)
                )
    return evidence


def _corners(lens: Camera, pose: Pose, pattern: Pattern, noise: float, rng: np.random.Generator) -> Array:
    points = pose.apply(pattern.corners)
    pixels = lens.project(points) + rng.normal(0, noise, (len(points), 2))
    if not lens.contains(pixels, 5).all() or pose.rotation[:, 2] @ unit(pose.translation) < 0.3:
        return table.nothing()
    return table.rows(table.CORNER, points, np.arange(len(points)), pixels=pixels)
