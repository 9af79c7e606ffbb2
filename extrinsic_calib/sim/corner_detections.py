"""Observations of a corner with no images rendered. Range finders are traced, and detected, in full."""

import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, unit
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.corner_scenarios import Corner
from extrinsic_calib.sim.detection import detect
from extrinsic_calib.sim.scenarios import Scenario
from extrinsic_calib.sim.sensors import SimulatedCamera

_SHORTEST = 40  # pixels


def corner_observations(
    scenario: Scenario,
    corner: Corner,
    settings: Settings,
    rng: np.random.Generator,
    pixels: float = 0.1,
    trim: float = 0.0,
) -> ObservationSet:
    """`trim` is one sigma of how far, in metres, each line is from where it should be."""
    every = [ends + rng.normal(0, trim, 3) if trim else ends for ends in corner.lines]

    def lines(camera: SimulatedCamera, time: float) -> Array:
        pose = (scenario.scene.rig_at(time) @ camera.pose).inverse()
        seen = [each for ends in every if (each := _supports(camera.true_lens, pose, ends)) is not None]
        found = rng.permutation(np.reshape(seen, (-1, 2, 2))).reshape(-1, 2)
        found += rng.normal(0, pixels, found.shape)
        return table.rows(
            table.SUPPORT, camera.camera.unproject(found), np.arange(len(found)) // 2, pixels, pixels=found
        )

    return detect(scenario, settings, rng, lines)


def _supports(lens: Camera, pose: Pose, ends: Array) -> Array | None:
    """The pixels of two points that stand for as much of a line as is in the image."""
    rays = unit(pose.apply(ends))
    rays = unit(np.linspace(rays[0], rays[1], 200))
    pixels = lens.project(rays)
    pixels = pixels[lens.contains(pixels)]
    if len(pixels) < 2 or np.ptp(pixels, axis=0).max() < _SHORTEST:
        return None
    return np.asarray(pixels[[round(0.21 * (len(pixels) - 1)), round(0.79 * (len(pixels) - 1))]])
