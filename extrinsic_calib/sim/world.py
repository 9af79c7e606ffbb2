"""Solids, and a ray caster over them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, dot, norm, unit

Colour = tuple[float, float, float]  # blue, green, red; 0 to 1
Path = Callable[[Array], Array]  # times [n] to positions [n, 3]
Course = Callable[[Array], Poses]

_LIGHT = unit(np.array([-0.4, 0.5, 0.75]))
_SKY = (0.95, 0.85, 0.75)


@dataclass(frozen=True, eq=False)
class Solid(ABC):
    """`half` is its half size along its own axes. `path`, if any, is added to its position.

    `turn` gives rotations [n, 3, 3] that take the place of its pose's.
    """

    pose: Pose
    half: tuple[float, float, float]
    colour: Colour
    pattern: float = 0.0  # contrast of its blotches and tiles
    gloss: float = 0.0
    path: Path | None = None
    turn: Callable[[Array], Array] | None = None
    grain: float = 1.0  # how much larger than usual its pattern is

    def centre(self, times: Array) -> Array:
        return self.pose.translation + (self.path(times) if self.path else np.zeros((1, 3)))

    def pose_at(self, time: float) -> Pose:
        times = np.array([time])
        return Pose(self.turn(times)[0] if self.turn else self.pose.rotation, self.centre(times)[0])

    def is_black(self, spots: Array) -> Array:
        return np.zeros(spots.shape[1], bool)

    @abstractmethod
    def enter(self, origins: Array, rays: Array) -> Array:
        """The distance, or NaN for no hit. Here and in `normals`, vectors are [3, n] in its frame."""

    @abstractmethod
    def normals(self, spots: Array) -> Array: ...


class Box(Solid):
    def enter(self, origins: Array, rays: Array) -> Array:
        near, far = self._slabs(origins, rays)
        return np.where(near < far, near, np.nan)

    def normals(self, spots: Array) -> Array:
        return np.asarray(np.sign(spots) * (np.abs(spots) > np.array(self.half)[:, None] - 1e-7))

    def _slabs(self, origins: Array, rays: Array) -> tuple[Array, Array]:
        rays = np.where(rays == 0, 1e-15, rays)
        middle, reach = -origins / rays, np.array(self.half)[:, None] / np.abs(rays)
        return (middle - reach).max(0), (middle + reach).min(0)


@dataclass(frozen=True, eq=False)
class Print(Box):
    """A sheet with black `dots` [down, across] centred on its -z face; `pattern_half` is their half size."""

    dots: Array = field(kw_only=True)
    pattern_half: Array = field(kw_only=True)

    def is_black(self, spots: Array) -> Array:
        share = (spots[:2].T / self.pattern_half + 1) / 2
        column, row = (share.clip(0, 1 - 1e-9) * self.dots.shape[::-1]).astype(int).T
        return np.asarray(self.dots[row, column] & ((share > 0) & (share < 1)).all(1) & (spots[2] < 0))


class Room(Box):
    """A box seen from inside."""

    def enter(self, origins: Array, rays: Array) -> Array:
        return self._slabs(origins, rays)[1]

    def normals(self, spots: Array) -> Array:
        return -super().normals(spots)


class Sphere(Solid):
    def enter(self, origins: Array, rays: Array) -> Array:
        return _round_entry(origins, rays, self.half[0])

    def normals(self, spots: Array) -> Array:
        return spots / self.half[0]


class Cylinder(Solid):
    """Along its z axis, with open ends."""

    def enter(self, origins: Array, rays: Array) -> Array:
        distance = _round_entry(origins[:2], rays[:2], self.half[0])
        return np.where(np.abs(origins[2] + distance * rays[2]) < self.half[2], distance, np.nan)

    def normals(self, spots: Array) -> Array:
        return np.asarray(spots * np.array([[1], [1], [0]]) / self.half[0])


def _round_entry(origins: Array, rays: Array, radius: float) -> Array:
    a, b, c = (rays * rays).sum(0), (origins * rays).sum(0), (origins * origins).sum(0) - radius**2
    return np.asarray((-b - np.sqrt(b * b - a * c)) / a)


@dataclass(frozen=True, eq=False)
class Scene:
    """`rig` gives T_world_rig at any times; by default the rig stands still at the origin.

    What stands farther from the rig than `horizon` is not seen.
    """

    solids: Sequence[Solid]
    rig: Course | None = None
    horizon: float = np.inf

    def solids_at(self, time: float) -> list[Solid]:
        centres, sizes = self._bounds
        near = norm(centres - self.rig_at(time).translation) - sizes <= self.horizon
        return [self.solids[index] for index in np.flatnonzero(near).tolist()]

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        centres = np.reshape([each.pose.translation for each in self.solids], (-1, 3))
        return centres, np.array([np.inf if each.path else max(each.half) for each in self.solids])

    def rig_at(self, time: float) -> Pose:
        return self.rig(np.array([time])).one(0) if self.rig else Pose()


def _cull_rays(solids: Sequence[Solid], origins: Array, rays: Array, times: Array) -> Iterator[Array]:
    """Bounding-sphere culling: for each solid, the rays that could hit it at any of these times."""
    eye, span, columns = (
        origins.mean(0),
        np.linspace(times.min(), times.max(), 3),
        np.ascontiguousarray(rays.T),
    )
    shake, axis = norm(origins - eye).max(), unit(columns.sum(1))
    cone = np.arccos(np.min(axis @ columns, initial=1.0).clip(-1, 1))
    for solid in solids:
        centres = solid.centre(span)
        middle = centres.mean(0)
        bound = 1.01 * (solid.half[0] if isinstance(solid, Sphere) else norm(np.array(solid.half)))
        reach, away = bound + 1.2 * norm(centres - middle).max() + shake, norm(middle - eye)
        if away <= reach:
            yield np.arange(len(rays))
        elif np.arccos(np.clip(axis @ (middle - eye) / away, -1, 1)) > cone + np.arcsin(reach / away):
            yield np.arange(0)
        else:
            yield np.flatnonzero((middle - eye) @ columns > np.sqrt(away**2 - reach**2))


def _in_frame_of(solid: Solid, origins: Array, rays: Array, times: Array, rows: Array) -> tuple[Array, Array]:
    """Origins and rays as [3, n], which NumPy works through faster than [n, 3]."""
    times, origins = (each[rows] if len(each) > 1 else each for each in (times, origins))
    vectors = origins - solid.centre(times), rays.take(rows, 0)
    if solid.turn and len(times) > 1:
        start, heading = (np.einsum("nji,nj->in", solid.turn(times), each) for each in vectors)
    else:
        start, heading = (solid.pose_at(times[0]).rotation.T @ each.T for each in vectors)
    return start, heading


def distances(solids: Sequence[Solid], origin: Array, rays: Array, times: Array) -> tuple[Array, Array]:
    """For each unit ray: the distance, and the index of the solid; for the sky, infinity and -1.

    `origin` and `times` each hold one, or one for each ray.
    """
    origin = np.atleast_2d(origin)
    distance, which = np.full(len(rays), np.inf), np.full(len(rays), -1)
    for index, (solid, rows) in enumerate(zip(solids, _cull_rays(solids, origin, rays, times), strict=True)):
        if len(rows):
            with np.errstate(all="ignore"):
                entry = solid.enter(*_in_frame_of(solid, origin, rays, times, rows))
            nearer = (entry > 0) & (entry < distance[rows])
            distance[rows[nearer]], which[rows[nearer]] = entry[nearer], index
    return distance, which


def cast(solids: Sequence[Solid], origin: Array, rays: Array, times: Array) -> tuple[Array, Array, Array]:
    """As `distances`, with each hit's lit colour between the two. A pattern's black adds 0.5 to the index."""
    distance, which = distances(solids, origin, rays, times)
    colours, surface = np.tile(_SKY, (len(rays), 1)), which.astype(float)
    for index in np.flatnonzero(np.bincount(which + 1)[1:]).tolist():
        solid, rows = solids[index], np.flatnonzero(which == index)
        origins, own_rays = _in_frame_of(solid, np.atleast_2d(origin), rays, times, rows)
        spots = origins + distance[rows] * own_rays
        normals, light = solid.normals(spots), _LIGHT @ solid.pose_at(times[0]).rotation
        lit = lighting(normals, light) * (1 + solid.pattern * _texture(spots / solid.grain))
        black = solid.is_black(spots)
        colours[rows] = (lit * (1 - 0.9 * black))[:, None] * solid.colour
        surface[rows] += black / 2
        if solid.gloss:
            facing = dot(normals.T, unit(light - own_rays.T))
            colours[rows] += solid.gloss * np.maximum(facing, 0)[:, None] ** 30
    return distance, colours, surface


def lighting(normals: Array, light: Array = _LIGHT) -> Array:
    return np.asarray(0.68 + 0.32 * light @ normals)


def _texture(spots: Array) -> Array:
    """Tiles with soft edges, and blotches; between -1 and 1."""
    spots = spots.astype(np.float32)
    tiles = np.tanh(12 * np.sin(4.1 * spots + np.float32(0.7)))
    waves = np.sin(np.array([[17, 11, -13], [-9, 23, 15], [31, -19, 27]], np.float32) @ spots)
    return np.asarray((tiles.prod(0) + waves.prod(0)) / 2)
