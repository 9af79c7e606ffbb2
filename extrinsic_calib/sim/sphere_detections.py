"""Observations of a ball made up directly, with no rendering: fast enough for hundreds of rigs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from extrinsic_calib.geometry.vectors import Array, dot, frame_about, norm, transposed, unit
from extrinsic_calib.methods.sphere.rims import centres_within, rays_of_cones
from extrinsic_calib.methods.sphere.table import COLUMNS, Ball
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import Observation, ObservationSet
from extrinsic_calib.sim.scenarios import RADIUS
from extrinsic_calib.sim.sensors import EPOCH, SimulatedCamera, SimulatedLidar, SimulatedSensor
from extrinsic_calib.sim.world import Path

_PIXELS, _METRES = 0.08, 0.002  # what the made-up detectors claim as their noise
_TURNS = np.arange(8) * np.pi / 4
_SPOKES = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])
_SLOPE = 1.3  # of a LiDAR's centre along its ray, by the radius
_DARKNESS = 0.1  # of the ball, from white to black
# Where a LiDAR's returns are on the ball, in radii sideways and upwards.
_SPOTS = np.array([(x, y) for x in np.linspace(-0.8, 0.8, 5) for y in np.linspace(-0.9, 0.9, 19)])
_SPOTS = _SPOTS[norm(_SPOTS) < 0.95]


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
        errors = rng.standard_normal((len(times), len(paths), 4))
        kept = np.exp(-1 / (sensor.rate * memory)) if memory else 0.0
        for index in range(1, len(times)):
            errors[index] = kept * errors[index - 1] + np.sqrt(1 - kept**2) * errors[index]
        seen = [_balls(sensor, path, times, excess * errors[:, i], looks) for i, path in enumerate(paths)]
        for time, *balls in zip(times, *seen, strict=True):
            table = np.array([ball.row() for ball in balls if ball]).reshape(-1, len(COLUMNS))
            stamps = sensor.stamp(time, rng), EPOCH + round(time * SECOND)
            observed.observations.append(Observation(sensor.sensor.frame, *stamps, table))
    return observed


def _balls(
    sensor: SimulatedSensor, path: Path, times: Array, errors: Array, looks: AppearanceBias
) -> Sequence[Ball | None]:
    def centres_after(delay: float) -> Array:
        return sensor.pose.inverse().apply(path(times + delay))

    if isinstance(sensor, SimulatedCamera):
        return _in_images(sensor, centres_after, errors, looks)
    assert isinstance(sensor, SimulatedLidar)
    centres = centres_after(0.0)
    slopes, (shifts, growth) = _SLOPE * unit(centres), _moved_by_beams(sensor, centres)
    seen = centres + shifts - looks.swell * slopes + _METRES * errors[:, :3]
    steps = looks.swell + growth + _METRES * errors[:, 3]
    return [
        Ball(centre, _METRES**2 * np.eye(3), RADIUS, slope, 0.0, step, _METRES)
        for centre, slope, step in zip(seen, slopes, steps, strict=True)
    ]


def _moved_by_beams(lidar: SimulatedLidar, centres: Array) -> tuple[Array, Array]:
    """What the beams' errors do to a least-squares sphere: to its centre at the true radius, and its radius.

    Each spot on the ball takes the errors of the beam that is nearest in elevation.
    """
    rays, ranges = unit(centres), norm(centres)[:, None]
    upwards = unit(np.array([0.0, 0.0, 1.0]) - rays[:, 2:] * rays)
    elevations = np.degrees(np.arcsin(rays[:, 2:]) + _SPOTS[:, 1] * RADIUS / ranges)
    beam = np.abs(elevations[..., None] - lidar.elevations_deg).argmin(2)
    biases, droops = (
        np.resize(each or 0.0, len(lidar.elevations_deg))[beam]
        for each in (lidar.beam_biases, lidar.beam_droops_deg)
    )
    longer = lidar.bias + lidar.scale * ranges + lidar.dark_bias * _DARKNESS + biases
    higher = np.radians(lidar.droop_deg + droops) * ranges
    normals = np.column_stack([-np.sqrt(1 - dot(_SPOTS, _SPOTS)), _SPOTS[:, 1]])
    outwards = normals[:, 0] * longer + normals[:, 1] * higher
    along, up = np.linalg.pinv(normals) @ outwards.T
    growth = outwards @ np.linalg.pinv(np.column_stack([normals, np.ones(len(normals))]))[2]
    return along[:, None] * rays + up[:, None] * upwards, growth


def _in_images(
    sensor: SimulatedCamera, centres_after: Callable[[float], Array], errors: Array, looks: AppearanceBias
) -> list[Ball | None]:
    """The outline is imaged through the true lens and shutter, and then read through the given lens."""
    camera, centres = sensor.camera, centres_after(0.0)
    ranges, axes = norm(centres), frame_about(unit(centres))
    scales = np.column_stack([np.ones((len(ranges), 2)), ranges / RADIUS]) * ranges[:, None]
    roots = transposed(axes) * scales[:, None] * _PIXELS / camera.focal
    noise = (roots @ errors[:, :3, None])[..., 0]

    def outlines_after(delay: float) -> Array:
        moved = (centres_after(delay) + noise)[:, None]
        angles = np.arcsin(np.minimum(RADIUS / norm(moved), 1)) + looks.edge / camera.focal
        spokes = _SPOKES @ axes[:, :2]
        spokes = unit(spokes - dot(spokes, unit(moved))[..., None] * unit(moved))
        return rays_of_cones(unit(moved), angles, spokes)

    pixels = sensor.pixels_of(outlines_after, 0.0) + np.array([looks.right, looks.down])
    seen, nudged = (
        centres_within(lens.unproject(pixels), RADIUS) for lens in (camera, camera.with_focal_error(1e-4))
    )
    found = (ranges >= 2 * RADIUS) & camera.contains(sensor.true_lens.project(centres))
    return [
        Ball(centre, root @ root.T, RADIUS, slope) if is_found and np.isfinite(slope).all() else None
        for centre, root, slope, is_found in zip(seen, roots, (nudged - seen) / 1e-4, found, strict=True)
    ]
