"""Cameras, LiDARs and range finders that look at a scene."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import cv2
import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, norm, unit
from extrinsic_calib.model.measurement import SECOND, Cloud, Image, Measurement, Scan
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.sim.world import Scene, Solid, cast, distances

EPOCH = 1_750_000_000 * SECOND
# Where a pixel on an edge is sampled: a rotated grid, so that no two samples share a row or column.
_SUBPIXELS = (np.array([[i, i * 5 % 16] for i in range(16)]) + 0.5) / 16 - 0.5


@dataclass(eq=False, kw_only=True)
class SimulatedSensor(ABC):
    """A frame taken at time t is stamped t + `lag`, give or take `jitter`.

    `slip` gives how its pose has changed by a time, as when it is knocked.
    """

    name: str
    pose: Pose  # T_rig_sensor
    rate: float = 10.0
    phase: float = 0.0
    lag: float = 0.0
    jitter: float = 0.0
    slip: Callable[[float], Array] | None = None

    def pose_at(self, time: float) -> Pose:
        return self.pose.moved(self.slip(time)) if self.slip else self.pose

    @property
    @abstractmethod
    def sensor(self) -> Sensor:
        """As a recording describes it."""

    @abstractmethod
    def capture(self, scene: Scene, time: float, rng: np.random.Generator) -> Measurement: ...

    def times(self, seconds: float) -> Array:
        return np.arange(self.phase, seconds, 1 / self.rate)

    def stamp(self, time: float, rng: np.random.Generator) -> int:
        return EPOCH + round(SECOND * (time + self.lag + rng.normal(0, self.jitter)))


@dataclass(eq=False, kw_only=True)
class SimulatedCamera(SimulatedSensor):
    """`camera` is what its CameraInfo says; the lens really is `focal_error` longer, or is `actual`.

    A rolling shutter takes `readout` from the top row to the bottom one, and the stamp is the middle row's.
    """

    camera: Camera
    focal_error: float = 0.0
    actual: Camera | None = None
    readout: float = 0.0
    noise: float = 3.0
    blur: float = 0.6
    _backdrop: tuple[Scene, Array, Array] | None = field(default=None, init=False, repr=False)

    @property
    def sensor(self) -> Sensor:
        return Sensor(
            f"{self.name}_optical_frame", "camera", f"/{self.name}/image_raw/compressed", self.camera
        )

    def capture(self, scene: Scene, time: float, rng: np.random.Generator) -> Image:
        sharp = self._render(scene, time).reshape(self.camera.height, self.camera.width, 3)
        grain = cv2.cvtColor(rng.standard_normal(sharp.shape[:2], np.float32), cv2.COLOR_GRAY2BGR)
        blurred = cv2.GaussianBlur(sharp, (5, 5), max(self.blur, 0.01))
        pixels = cv2.addWeighted(blurred, 255, grain, self.noise, 0, dtype=cv2.CV_8U)
        return Image(
            self.stamp(time, rng),
            lambda colour: pixels if colour else cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY),
        )

    @cached_property
    def true_lens(self) -> Camera:
        return self.actual or self.camera.with_focal_error(self.focal_error)

    def pixels_of(self, points_at: Callable[[float], Array], time: float) -> Array:
        """Where moving points in the camera's frame are seen, each at the time of its own row."""
        middle = self.true_lens.project(points_at(time))
        if not self.readout:
            return middle
        top, bottom = (self.true_lens.project(points_at(time + side * self.readout)) for side in (-0.5, 0.5))
        pixels = middle
        for _ in range(3):
            share = self._row_shares(pixels[..., 1:])
            pixels = middle + share * (bottom - top) + 2 * share**2 * (top + bottom - 2 * middle)
        return pixels

    def _row_shares(self, rows: Array) -> Array:
        return np.asarray((rows + 0.5) / self.camera.height - 0.5)

    @cached_property
    def _pixels(self) -> Array:
        return np.stack(np.meshgrid(range(self.camera.width), range(self.camera.height)), -1).reshape(-1, 2)

    @cached_property
    def _rays(self) -> Array:
        return np.nan_to_num(self.true_lens.unproject(self._pixels), nan=3**-0.5)

    def _render(self, scene: Scene, time: float) -> Array:
        """On a still rig, only the pixels near something that moves are traced again."""
        pose, times, count = scene.rig_at(time) @ self.pose_at(time), np.array([time]), len(self._pixels)
        still = [solid for solid in scene.solids_at(time) if solid.path is None]
        moving = [solid for solid in scene.solids if solid.path is not None]
        if scene.rig or self._backdrop is None or self._backdrop[0] is not scene:
            self._backdrop = scene, np.zeros((count, 3), np.float32), np.zeros(count, np.float32)
            self._trace(still, scene, time, np.arange(count), *self._backdrop[1:])
        colours, which = self._backdrop[1].copy(), self._backdrop[2].copy()
        if moving:
            # Grown by more than the coarse grid's spacing, nothing slips between its rays.
            coarse = self._rays.reshape(self.camera.height, -1, 3)[2::4, 2::4] @ pose.rotation.T
            grown = [
                replace(
                    s, half=tuple(s.half + 5 / self.camera.focal * norm(s.centre(times) - pose.translation))
                )
                for s in moving
            ]
            ends = times + self.readout * np.array([[-0.5], [0.5]]) if self.readout else [times]
            hits = [distances(grown, pose.translation, coarse.reshape(-1, 3), end)[1] >= 0 for end in ends]
            hit = np.any(hits, 0)
            near = np.pad(hit.reshape(coarse.shape[:2]), (0, 1), "edge").repeat(4, 0).repeat(4, 1)
            rows = np.flatnonzero(near[: self.camera.height, : self.camera.width])
            self._trace([*still, *moving], scene, time, rows, colours, which)
        return colours

    def _trace(
        self, solids: list[Solid], scene: Scene, time: float, where: Array, colours: Array, which: Array
    ) -> None:
        """Fills in `colours` and `which`, with 16 rays for each pixel where two solids meet."""
        times = np.array([time])
        if self.readout and (scene.rig or any(solid.path for solid in solids)):
            times = time + self.readout * self._row_shares(np.arange(self.camera.height))
        poses = Poses.of(self.pose_at(time))
        poses = scene.rig(times) @ poses if scene.rig else poses

        def cast_from(pixels: Array, rays: Array) -> tuple[Array, Array, Array]:
            if len(times) == 1:
                return cast(solids, poses.translation, rays @ poses.rotation[0].T, times)
            rows = pixels // self.camera.width
            own = poses[rows] if scene.rig else poses
            return cast(
                solids, own.translation, np.einsum("...ij,...j->...i", own.rotation, rays), times[rows]
            )

        if not len(where):
            return
        _, colours[where], which[where] = cast_from(where, self._rays[where])
        changes = cv2.morphologyEx(which.reshape(self.camera.height, -1), cv2.MORPH_GRADIENT, np.ones((3, 3)))
        edges = where[changes.ravel()[where] > 0]
        corners = self.true_lens.unproject(self._pixels[edges, None] + np.eye(3, 2))
        fine = corners[:, 2:] + _SUBPIXELS @ (corners[:, :2] - corners[:, 2:])
        fine = unit(np.nan_to_num(fine, nan=1.0)).reshape(-1, 3)
        if len(edges):
            shades = cast_from(edges.repeat(len(_SUBPIXELS)), fine)[1]
            colours[edges] = shades.reshape(-1, len(_SUBPIXELS), 3).mean(1)


@dataclass(eq=False, kw_only=True)
class SimulatedLidar(SimulatedSensor):
    """Spins, with a beam at each elevation; or, if `rosette`, draws petals ahead like a Livox."""

    elevations_deg: tuple[float, ...] = tuple(range(-15, 16, 2))
    columns: int = 1200
    rosette: bool = False
    noise: float = 0.012
    bias: float = 0.0
    black_bias: float = 0.0  # more, on the pattern's black
    droop_deg: float = 0.0  # how much lower every beam really is than it says
    scale: float = 0.0  # the share by which every range reads long
    dark_bias: float = 0.0  # more, as a surface goes from white to black
    beam_biases: tuple[float, ...] = ()  # more, for each beam
    beam_droops_deg: tuple[float, ...] = ()

    @property
    def sensor(self) -> Sensor:
        return Sensor(self.name, "lidar", f"/{self.name}/points")

    @property
    def sweep(self) -> float:
        """In seconds. Below 10 Hz it is sweeps that are left out, not the mirror that slows."""
        return 1 / max(self.rate, 10.0)

    def capture(self, scene: Scene, time: float, rng: np.random.Generator) -> Cloud:
        delays, azimuth, elevation = self._pattern(time, rng)
        rays = _rays(azimuth, elevation)
        droop = np.radians(self.droop_deg + np.resize(self.beam_droops_deg or 0.0, len(rays)))
        true_rays = _rays(azimuth, elevation - droop) if droop.any() else rays
        poses = Poses.of(self.pose_at(time))
        if scene.rig:
            instants, beam = np.unique(delays, return_inverse=True)
            poses = (scene.rig(time + instants) @ poses)[beam]
        ranges, colours, surface = cast(
            scene.solids_at(time),
            poses.translation,
            np.einsum("...ij,...j->...i", poses.rotation, true_rays),
            time + delays,
        )
        brightness = colours.mean(1)
        ranges *= 1 + self.scale
        ranges += rng.normal(self.bias, self.noise, len(ranges)) + self.black_bias * (surface % 1 > 0)
        ranges += self.dark_bias * (1 - brightness.clip(0, 1)) + np.resize(self.beam_biases or 0.0, len(rays))
        real = np.isfinite(ranges) & (rng.random(len(rays)) > 0.01)
        ring = None if self.rosette else (np.arange(len(rays)) % len(self.elevations_deg))[real]
        points = (rays[real] * ranges[real, None]).astype(np.float32)
        return Cloud(self.stamp(time, rng), points, delays[real], 100 * brightness[real], ring)

    def _pattern(self, time: float, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Each beam's delay after the stamp, azimuth and elevation."""
        beams = len(self.elevations_deg)
        if self.rosette:
            delays = self.sweep * np.arange(self.columns * beams) / (self.columns * beams)
            petal, turn = 0.6 * np.sin(1531.0 * (time + delays)), 197.3 * (time + delays)
            return delays, petal * np.cos(turn), petal * np.sin(turn)
        share = np.repeat(np.arange(self.columns) / self.columns, beams)
        azimuth = np.pi - 2 * np.pi * (share + rng.random() / self.columns)
        return share * self.sweep, azimuth, np.tile(np.radians(self.elevations_deg), self.columns)


def _rays(azimuth: Array, elevation: Array) -> Array:
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], 1)


@dataclass(eq=False, kw_only=True)
class SimulatedRangeFinder(SimulatedLidar):
    """`columns` beams across `span_deg`, in the plane z = 0."""

    elevations_deg: tuple[float, ...] = (0.0,)
    columns: int = 721
    span_deg: float = 270.0

    @property
    def sensor(self) -> Sensor:
        return Sensor(self.name, "range_finder", f"/{self.name}/scan")

    @property
    def angles(self) -> Array:
        return np.radians(np.linspace(-self.span_deg / 2, self.span_deg / 2, self.columns))

    @property
    def delays(self) -> Array:
        return np.asarray((self.angles - self.angles[0]) / (2 * np.pi) * self.sweep)

    def capture(self, scene: Scene, time: float, rng: np.random.Generator) -> Scan:
        return Scan.of(super().capture(scene, time, rng))

    def _pattern(self, time: float, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        return self.delays, self.angles, np.zeros(self.columns)
