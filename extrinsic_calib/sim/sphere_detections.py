"""Observations of a ball made up directly, with no rendering: fast enough for hundreds of rigs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from extrinsic_calib.geometry.vectors import Array, frame_about, norm, unit
from extrinsic_calib.methods.sphere.table import COLUMNS, Ball
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import Observation, ObservationSet
from extrinsic_calib.sim.scenarios import RADIUS
from extrinsic_calib.sim.sensors import EPOCH, SimulatedCamera, SimulatedLidar, SimulatedSensor
from extrinsic_calib.sim.world import Path

_PIXELS, _METRES = 0.08, 0.002  # what the made-up detectors claim as their noise


class AppearanceBias(NamedTuple):
    """Systematic errors in how the ball appears.

    LiDARs see its radius `swell` metres too large. Cameras see it `edge` pixels too large, and shifted
    `right` and `down` by so many pixels.
    """

    swell: float = 0.0
    edge: float = 0.0
    right: float = 0.0
    down: float = 0.0


_UNBIASED = AppearanceBias()


def sphere_observations(
    sensors: Sequence[SimulatedSensor],
    paths: Sequence[Path],
    seconds: float,
    rng: np.random.Generator,
    excess: float = 1.0,
    memory: float = 0.0,
    looks: AppearanceBias = _UNBIASED,
) -> ObservationSet:
    """The real noise is `excess` times the claimed one, and takes `memory` seconds to change."""
    observed = ObservationSet("sphere", {each.sensor.frame: each.sensor for each in sensors})
    for sensor in sensors:
        times = sensor.times(seconds)
        centres = np.stack([sensor.pose.inverse().apply(path(times)) for path in paths], 1)
        errors = rng.standard_normal((*centres.shape[:2], 4))
        kept = np.exp(-1 / (sensor.rate * memory)) if memory else 0.0
        for index in range(1, len(times)):
            errors[index] = kept * errors[index - 1] + np.sqrt(1 - kept**2) * errors[index]
        for time, frame_centres, frame_errors in zip(times, centres, excess * errors, strict=True):
            balls = [_ball(sensor, *pair, looks) for pair in zip(frame_centres, frame_errors, strict=True)]
            table = np.array([ball.row() for ball in balls if ball]).reshape(-1, len(COLUMNS))
            stamps = sensor.stamp(time, rng), EPOCH + round(time * SECOND)
            observed.observations.append(Observation(sensor.sensor.frame, *stamps, table))
    return observed


def _ball(sensor: SimulatedSensor, centre: Array, errors: Array, looks: AppearanceBias) -> Ball | None:
    distance, ray = float(norm(centre)), unit(centre)
    if isinstance(sensor, SimulatedLidar):
        seen = centre + (sensor.bias - 1.3 * looks.swell) * ray + _METRES * errors[:3]
        return Ball(
            seen, _METRES**2 * np.eye(3), RADIUS, 1.3 * ray, 0.0, looks.swell + _METRES * errors[3], _METRES
        )
    assert isinstance(sensor, SimulatedCamera)
    camera = sensor.camera
    if distance < 2 * RADIUS or not camera.contains(camera.project(centre[None]))[0]:
        return None
    root = frame_about(ray).T * distance * _PIXELS / camera.focal * [1, 1, distance / RADIUS]
    centre = centre + root @ errors[:3]
    distance, ray = float(norm(centre)), unit(centre)
    turn = np.arange(8) * np.pi / 4
    angle = np.arcsin(RADIUS / distance) + looks.edge / camera.focal
    edge_rays = (
        np.cos(angle) * ray + np.sin(angle) * np.stack([np.cos(turn), np.sin(turn)], 1) @ frame_about(ray)[:2]
    )
    pixels = camera.with_focal_error(sensor.focal_error).project(edge_rays) + np.array(
        [looks.right, looks.down]
    )

    def centre_from(rays: Array) -> Array:
        plane = np.linalg.lstsq(rays, np.ones(len(rays)), rcond=None)[0]
        return np.asarray(RADIUS * plane / np.sqrt(plane @ plane - 1))

    rays = np.stack([camera.unproject(pixels), camera.with_focal_error(1e-4).unproject(pixels)])
    if not np.isfinite(rays).all():
        return None
    seen, nudged = map(centre_from, rays)
    return Ball(seen, root @ root.T, RADIUS, (nudged - seen) / 1e-4)
