"""Selects the sensors to export, for every format."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import yaml

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.files.calibration import FARTHEST
from extrinsic_calib.model.body_frames import body_notes, poses_for_tf
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.report.corrections import corrections_sentence, lens_caution, readout_sentence

# A clock offset or a readout gets a note if it is beyond both of these.
_LEAST_OFFSET = 1e-4  # seconds
_OFFSET_SIGMAS = 2


@dataclass(frozen=True)
class Export:
    """The output of an export. `files` is text by relative file name, and `left_out` the reason by frame."""

    files: dict[str, str]
    notes: tuple[str, ...] = ()
    left_out: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Selection:
    """The sensors to export. `results` includes the reference; `poses` does not, and has the surest first."""

    reference: str
    poses: dict[str, Pose]
    results: dict[str, SensorResult]
    rig: dict[str, Sensor]
    tree: FrameTree
    left_out: dict[str, str]

    def between(self, a: str, b: str) -> Pose:
        """T_a_b."""
        return self.poses.get(a, Pose()).inverse() @ self.poses.get(b, Pose())

    def for_tf(self, tree: FrameTree) -> tuple["Selection", list[str]]:
        """With the poses of the frames as this tree means them, and a note on each camera's body."""
        poses, bodies = poses_for_tf(tree, self.rig.values(), self.reference, self.poses)
        return replace(self, poses=poses), body_notes(bodies)

    @property
    def calibration(self) -> Calibration:
        return Calibration(self.reference, self.results, rig=self.rig)

    def cameras(self) -> dict[str, Camera]:
        """The lenses that the poses hold for."""
        lenses = {frame: self.calibration.lens(frame) for frame in self.results if frame in self.rig}
        return {frame: lens for frame, lens in lenses.items() if lens}

    def range_sensors(self) -> list[str]:
        return [frame for frame in self.results if frame in self.rig and self.rig[frame].measures_range]

    def is_optical(self, frame: str) -> bool:
        sensor = self.rig.get(frame)
        return bool(sensor.camera or sensor.depth) if sensor else "optical" in frame

    def require(self, format: str, *kinds: str) -> None:
        """Refuses a rig that has no camera, or no range sensor, even among the sensors that are left out."""
        if not self.rig:
            raise InputError(
                f"{format} needs intrinsics, and this calibration has no `rig`; calibrate again, "
                "or use --format matrix"
            )
        present = {"camera" if each.camera else "range sensor" for each in self.rig.values()}
        for kind in kinds:
            if kind not in present:
                raise InputError(f"{format} needs a {kind}, and this rig has none; use --format matrix")

    def weak_notes(self) -> list[str]:
        return [
            " ".join([f"{frame} is weak.", *result.advice])
            for frame, result in self.results.items()
            if result.verdict == "weak" and frame != self.reference
        ]

    def distance_notes(self) -> list[str]:
        """A result can be edited by hand too."""
        return [
            f"{frame} is {distance:.0f} metres from {self.reference}. Was its pose typed in millimetres?"
            for frame, pose in self.poses.items()
            if (distance := np.linalg.norm(pose.translation)) > FARTHEST
        ]

    def correction_notes(self) -> list[str]:
        """What the poses hold for, which the robot's drivers do not know."""
        notes = []
        for frame, result in self.results.items():
            rolls = _is_notable(result.readout or 0.0, result.readout_sigma)
            sentences = [corrections_sentence(result), readout_sentence(result) if rolls else ""]
            notes += [lens_caution(self.calibration, frame), *(f"{frame}: {x}" for x in sentences if x)]
        return [each for each in notes if each]

    def clock_notes(self) -> list[str]:
        """For formats with no place for a time offset."""
        return [
            f"This format holds no time offset: add {1000 * result.time_offset:+.1f} ms to the stamps of "
            f"{frame} to get the clock of {self.reference}."
            for frame, result in self.results.items()
            if _is_notable(result.time_offset, result.time_offset_sigma)
        ]

    def unmet(self, tree: FrameTree) -> dict[str, str]:
        """The sensors to which this tree does not give their pose, with the reason."""
        reasons = {}
        for frame, pose in self.poses.items():
            found = tree.between(self.reference, frame)
            if found is None:
                reasons[frame] = f"no fixed joints lead from it to {self.reference}"
            elif not found.is_near(pose):
                shift, turn = found.distance_to(pose)
                reasons[frame] = (
                    f"it has no joint that moves it alone, and stays {1000 * shift:.1f} mm and "
                    f"{np.degrees(turn):.3f}° from its calibrated pose"
                )
        return reasons


def select(calibration: Calibration, weak: bool) -> Selection:
    reference = calibration.reference.lstrip("/")
    results, left_out = {reference: calibration.sensors.get(calibration.reference, SensorResult("good"))}, {}
    links = calibration.tree.links.values()
    for name in [reference, *calibration.sensors, *(each for k in links for each in (k.parent, k.child))]:
        if not name.lstrip("/") or not name.isprintable():
            raise InputError(f"the frame name {name!r} is empty or holds a control character; rename it")
    if not calibration.others:
        raise InputError(f"the calibration places no sensor in {reference}")
    for name, result in calibration.others.items():
        if result.pose is None or result.verdict == "failed":
            left_out[name.lstrip("/")] = "its calibration failed"
        elif result.verdict == "weak" and not weak:
            left_out[name.lstrip("/")] = "its pose is weak; --weak lets it out"
        else:
            results.setdefault(name.lstrip("/"), result)

    def total_variance(item: tuple[str, SensorResult]) -> float:
        return np.inf if item[1].covariance is None else float(np.trace(item[1].covariance))

    ranked = sorted(results.items(), key=total_variance)
    poses = {frame: result.pose for frame, result in ranked if result.pose and frame != reference}
    return Selection(reference, poses, results, calibration.rig, calibration.tree, left_out)


def _is_notable(seconds: float, sigma: float | None) -> bool:
    return abs(seconds) > max(_LEAST_OFFSET, _OFFSET_SIGMAS * (sigma or 0.0))


def camera_matrix(camera: Camera) -> Array:
    return np.array([[camera.fx, camera.skew * camera.fx, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])


def rectifying(camera: Camera) -> Pose:
    """T_image_optical: a rectified image is seen from a frame that is turned against the physical one."""
    return Pose(np.reshape(camera.rectification, (3, 3)))


def plain(numbers: Any) -> Any:
    """Nested lists of floats, without the last digits' noise."""
    return (np.round(np.array(numbers, float), 12) + 0.0).tolist()


def yaml_text(preamble: str, content: dict[str, Any], flow: bool | None = None) -> str:
    return preamble + yaml.safe_dump(content, sort_keys=False, default_flow_style=flow, width=140)
