"""A rig that is aimed at a corner of a room. The vertex is the origin, and the room is in x, y, z > 0."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.geometry.vectors import Array, cross, unit
from extrinsic_calib.sim.board_scenarios import PACE, carried_rig
from extrinsic_calib.sim.scenarios import LENS, Scenario, at, near
from extrinsic_calib.sim.sensors import SimulatedCamera, SimulatedRangeFinder
from extrinsic_calib.sim.world import Box, Room, Solid, lighting

_PAINT, _THICK = 0.55, 0.015
_SIDES, _JOINTS = (-1, 1), (0.7, 1.4, 2.1, 2.8)


@dataclass(frozen=True)
class Corner:
    """With a door, a poster and joints in the floor.

    The skews lean each wall, and turn the second. `skirting` is its height. `contrast` is how much
    brighter one wall looks than the other, as a share of white.
    """

    skews_deg: Sequence[float] = (0, 0, 0)
    skirting: float = 0.0
    contrast: float = 0.06

    @property
    def _walls(self) -> list[Pose]:
        """Each runs along its x axis, and the room is towards its y times `_SIDES`."""
        first, second, turn = self.skews_deg
        return [at(0, 0, 0, pitch=first) @ at(0, 0, 0, yaw=90), at(0, 0, 0, second, 0, turn)]

    @property
    def solids(self) -> list[Solid]:
        solids: list[Solid] = [
            Room(at(2.5, 2, 1.2), (3.5, 3, 1.6), (_PAINT, _PAINT, _PAINT)),
            Box(at(3, 2.5, -0.1), (4, 3.5, 0.1), (0.3, 0.36, 0.42), 0.12),
            *(Box(at(x, 2.5, 0), (0.004, 2.5, 2e-4), (0.15, 0.15, 0.15)) for x in _JOINTS),
            Box(self._walls[0] @ at(1.1, 0, 1.2), (0.35, 0.002, 0.45), (0.2, 0.4, 0.7), 0.6),
            Box(self._walls[1] @ at(2.2, 0, 1), (0.45, 0.002, 1), (0.15, 0.25, 0.35), 0.1),
        ]
        for wall, side, shade in zip(self._walls, _SIDES, (_PAINT, _PAINT + self.contrast), strict=True):
            paint = shade / float(lighting(side * wall.rotation[:, 1]))
            solids.append(Box(wall @ at(3, -0.1 * side, 1.4), (4, 0.1, 1.8), (paint, paint, paint), 0.004))
            if self.skirting:
                solids.append(Box(wall @ at(3, 0, 0), (4, _THICK, self.skirting), (1.3 * paint,) * 3))
        return solids

    @property
    def lines(self) -> list[Array]:
        """The ends of the straight lines that a camera would see."""
        upright = unit(cross(*(wall.rotation[:, 1] for wall in self._walls)))
        lines = [np.outer([self.skirting, 2.8], upright / upright[2])]
        lines += [np.array([[x, 0, 0], [x, 5, 0]]) for x in _JOINTS]
        lines += [self._walls[1].apply(np.array([[x, 0, 0], [x, 0, 2]])) for x in (1.75, 2.65)]
        for wall, side in zip(self._walls, _SIDES, strict=True):
            for out, up in ((_THICK, 0), (0, self.skirting)) if self.skirting else ((0, 0),):
                lines.append(wall.apply(np.array([[out, side * out, up], [5, side * out, up]])))
        return lines


def corner_poses(
    rng: np.random.Generator, count: int, camera: SimulatedCamera, vertex_in_view: bool | None = True
) -> list[Pose]:
    """Of a rig whose plane z = 0 runs along one wall, over the floor and along the other."""
    poses: list[Pose] = []
    for _ in range(1000 * count):
        position = rng.uniform([1.2, 1.2, 0.7], [3.0, 3.0, 1.8])
        first, second = np.diag([*rng.uniform(0.5, 1.5, 2), 0])[:2] - position
        ahead, up = unit(unit(first) + unit(second)), unit(cross(second, first))
        pose = Pose(np.column_stack([ahead, cross(up, ahead), up]), position) @ at(
            0, 0, 0, yaw=rng.uniform(-22, 22)
        )
        if up[2] > 0 and vertex_in_view in (None, _in_view(camera, pose, np.zeros(3))):
            poses.append(pose)
        if len(poses) == count:
            return poses
    raise ValueError("this camera cannot see the corner that way")


def _in_view(camera: SimulatedCamera, rig: Pose, point: Array) -> bool:
    pixel = camera.camera.project((rig @ camera.pose).inverse().apply(point[None]))
    return bool(camera.camera.contains(pixel, 0.12 * camera.camera.height)[0])


def rig_in_a_corner(seed: int = 0, seconds: float = 24.0) -> Scenario:
    """A camera, and a range finder with 30 mm of noise and late stamps. The corner is not quite square."""
    rng = np.random.default_rng(seed)
    camera = SimulatedCamera(
        name="camera", pose=near(at(0.05, 0.15, 0.1), rng) @ T_LINK_OPTICAL, camera=LENS, rate=5
    )
    laser = SimulatedRangeFinder(name="laser", pose=Pose(), noise=0.03, columns=1081, rate=20, lag=0.02)
    poses = corner_poses(rng, round(seconds / PACE) + 1, camera)
    return carried_rig([camera, laser], poses, Corner(rng.uniform(-1, 1, 3).tolist()).solids)
