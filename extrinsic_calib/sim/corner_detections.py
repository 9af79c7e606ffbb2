"""Observations of a corner with no images rendered. Range finders are traced, and detected, in full."""

from functools import partial

import numpy as np

from extrinsic_calib.geometry.vectors import Array, norm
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
        seen = [each for ends in every if (each := _supports(scenario, camera, time, ends)) is not None]
        found = rng.permutation(np.reshape(seen, (-1, 2, 2))).reshape(-1, 2)
        found += rng.normal(0, pixels, found.shape)
        return table.rows(
            table.SUPPORT, camera.camera.unproject(found), np.arange(len(found)) // 2, pixels, pixels=found
        )

    return detect(scenario, settings, rng, lines)


def _supports(scenario: Scenario, camera: SimulatedCamera, time: float, ends: Array) -> Array | None:
    """The pixels of two points that stand for as much of a line as is in the image."""

    def in_camera(points: Array, instant: float) -> Array:
        return (scenario.scene.rig_at(instant) @ camera.pose).inverse().apply(points)

    ranges = norm(in_camera(ends, time))
    weights = np.linspace([1.0, 0.0], [0.0, 1.0], 200) / ranges  # about evenly spread in the image
    points = weights @ ends / weights.sum(1, keepdims=True)
    pixels = camera.true_lens.project(in_camera(points, time))
    inside = np.flatnonzero(camera.true_lens.contains(pixels))
    if len(inside) < 2 or np.ptp(pixels[inside], axis=0).max() < _SHORTEST:
        return None
    chosen = inside[[round(0.21 * (len(inside) - 1)), round(0.79 * (len(inside) - 1))]]
    found = camera.pixels_of(partial(in_camera, points[chosen]), time)
    return found if np.isfinite(camera.camera.unproject(found)).all() else None
