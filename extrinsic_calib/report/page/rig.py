"""The rig as strokes in three dimensions, about a unit across, with z up. page.js turns them."""

from dataclasses import dataclass

import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model.body_frames import as_measured
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.sensor import Sensor

_YAW, _TILT = 0.9, 0.45  # radians; the first view is from behind, to the right and above
_TURN = np.linspace(0, 2 * np.pi, 25)
_RING = np.stack([np.cos(_TURN), np.sin(_TURN), 0 * _TURN], 1)


@dataclass(frozen=True, eq=False)
class Stroke:
    """With a `label`, it is one point."""

    style: str
    points: Array
    label: str = ""

    @property
    def flat(self) -> Array:
        """In the first view, for a reader with no scripts."""
        x, y, z = self.points.T
        right, away = x * np.cos(_YAW) - y * np.sin(_YAW), x * np.sin(_YAW) + y * np.cos(_YAW)
        return np.stack([right, -z * np.cos(_TILT) - away * np.sin(_TILT)], 1)


@dataclass(frozen=True)
class Drawing:
    """The whole rig as strokes, over a grid."""

    frame: str  # whose z, or for an optical frame -y, is up
    cell: float  # of the grid, in metres
    strokes: list[Stroke]
    yaw: float = _YAW
    tilt: float = _TILT


def drawing_of(calibration: Calibration) -> Drawing:
    tree, reference = as_measured(calibration.tree, calibration.rig.values()), calibration.reference
    root, own = tree.ancestry(reference)[-1], calibration.rig.get(reference)
    upright = tree.between(root, reference) or Pose()
    if root == reference and own and own.has_lens:
        upright = T_LINK_OPTICAL
    poses = {frame: upright @ each.pose for frame, each in calibration.sensors.items() if each.pose}
    places = np.array([upright.translation, *(each.translation for each in poses.values())])
    middle = (places.min(0) + places.max(0)) / 2
    reach = 1.6 * max(float(norm(places - middle).max()), 0.05)
    cell, floor = 10 ** np.floor(np.log10(reach / 1.2)), (places[:, 2].min() - middle[2]) / reach - 0.25
    cell *= next(each for each in (1, 2, 5) if reach / cell / each < 5)
    lines = np.arange(-(reach // cell), reach // cell + 1) * cell / reach
    strokes = [
        Stroke("grid", np.array([[each, lines[0], floor], [each, lines[-1], floor]])[:, order])
        for each in lines
        for order in ([0, 1, 2], [1, 0, 2])
    ]
    for frame, pose in poses.items():
        at, verdict = (
            Pose(pose.rotation, (pose.translation - middle) / reach),
            calibration.sensors[frame].verdict,
        )
        strokes.append(Stroke("post", np.array([at.translation, [*at.translation[:2], floor]])))
        strokes += [
            Stroke(verdict, at.apply(each))
            for each in _body(calibration.rig.get(frame), calibration.lens(frame))
        ]
        strokes += [
            Stroke(name, at.apply(np.outer([0, 0.26], row)))
            for name, row in zip("xyz", np.eye(3), strict=True)
        ]
        strokes.append(Stroke("label", at.translation[None], frame))
    return Drawing(root, float(cell), strokes)


def _body(sensor: Sensor | None, lens: Camera | None) -> list[Array]:
    if sensor is None or not (sensor.has_lens or sensor.measures_range):
        return []
    if lens := lens or sensor.depth:
        half = np.minimum(np.array([lens.width / lens.fx, lens.height / lens.fy]) / 2, 1.2)
        corners = 0.17 * np.array(
            [[x * half[0], y * half[1], 1] for x, y in ((1, 1), (1, -1), (-1, -1), (-1, 1))]
        )
        return [corners[[0, 1, 2, 3, 0]], *(np.outer([0, 1], each) for each in corners)]
    if sensor.kind == "range_finder":
        return [0.16 * _RING]
    posts = [0.1 * each + np.outer([-0.05, 0.05], [0, 0, 1]) for each in _RING[:-1:6]]
    return [*(0.1 * _RING + [0, 0, z] for z in (-0.05, 0.05)), *posts]
