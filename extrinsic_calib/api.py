"""The public Python API; docs/api.md is its manual. Every other module is internal.

Metres, radians and seconds. Bad input raises `InputError`. Nothing here prints, exits or needs ROS.
"""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from extrinsic_calib import combination
from extrinsic_calib.errors import InputError, suggestion
from extrinsic_calib.export import Export, export_calibration
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.files.calibration import calibration_yaml, read_calibration
from extrinsic_calib.io.files.initial_poses import tree_of
from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.io.files.text import write_atomically
from extrinsic_calib.io.messages.intrinsics import read_intrinsics
from extrinsic_calib.io.recordings.arrays import Arrays, Clouds, Images
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.io.recordings.recording import Recording
from extrinsic_calib.methods import method_for
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.sensor import Kind, Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.monitor.check import answers_for, for_check
from extrinsic_calib.pipeline.inspection.summary import inspect_recording
from extrinsic_calib.pipeline.inspection.text import inspection_text, starting_rig_file
from extrinsic_calib.pipeline.run import run_method
from extrinsic_calib.report import output
from extrinsic_calib.report.comparison import Comparison, Difference, compare_calibrations
from extrinsic_calib.report.page import report_html

__all__ = [
    "Calibration",
    "Camera",
    "Clouds",
    "Comparison",
    "Difference",
    "Export",
    "Images",
    "InputError",
    "Inspection",
    "Pose",
    "SensorResult",
    "Settings",
    "calibrate",
    "check",
    "combine",
    "compare",
    "export",
    "inspect",
    "load",
    "load_camera",
    "project",
    "report",
    "save",
    "transform",
]

_Path = str | os.PathLike[str]
_Data = _Path | Sequence[_Path] | Mapping[str, Images | Clouds]


@dataclass(frozen=True)
class Inspection:
    """`sensors` gives each frame's kind. `text` and `rig_file` are what the command prints and writes."""

    sensors: dict[str, Kind]
    problems: list[str]
    methods: list[str]
    text: str
    rig_file: str


def calibrate(
    data: _Data,
    settings: Settings,
    *,
    initial: Calibration | None = None,
    write: bool = False,
    workers: int = 1,
) -> Calibration:
    """From arrays by frame name, or from the paths that the command takes.

    `initial` is for refine. `write` fills `settings.out` as the command does. With more than one of
    `workers`, the calling script needs the usual `if __name__ == "__main__"`.
    """
    settings = _checked(settings)
    method = method_for(settings)
    if initial is not None and not method.needs_initial_poses:
        raise InputError(f"the {settings.method} method needs no initial pose; `initial` is for refine")
    if write:
        output.check_writable(Path(settings.out))
    recording = _open(data, settings, method.detectors)
    calibration, observed = run_method(
        method, recording, settings, max(workers, 1), initial=tree_of(initial) if initial else None
    )
    if write:
        output.save_with_pictures(calibration, observed, settings, recording, method)
    return calibration


def check(
    data: _Data, calibration: Calibration, settings: Settings | None = None, *, workers: int = 1
) -> dict[str, tuple[str, str]]:
    """By frame: "right", "wrong" or "cannot tell", and the reasons."""
    method, settings = for_check(_checked(replace(settings or Settings(), method="refine")))
    recording, initial = _open(data, settings, method.detectors), tree_of(calibration)
    found = run_method(method, recording, settings, max(workers, 1), initial=initial)[0]
    return answers_for(initial, found, settings)


def inspect(paths: _Path | Sequence[_Path], settings: Settings | None = None) -> Inspection:
    found = inspect_recording(_paths(paths), _checked(settings or Settings()))
    sensors = {each.sensor.frame: each.sensor.kind for each in found.streams}
    return Inspection(
        sensors, found.problems, found.methods, inspection_text(found), starting_rig_file(found)
    )


def load(path: _Path) -> Calibration:
    """A calibration.yaml, or the folder that holds one."""
    return read_calibration(Path(path))


def save(calibration: Calibration, path: _Path) -> None:
    write_atomically(Path(path), calibration_yaml(calibration).encode())


def load_camera(path: _Path, *, rectified: bool = False) -> Camera:
    """From a ROS, Kalibr or OpenCV file; `camchain.yaml:cam1` names one of Kalibr's cameras."""
    settings = Settings(rectified=["wanted"] * rectified)
    return read_intrinsics(os.fspath(path), Sensor("wanted", "camera", "wanted"), settings)


def transform(calibration: Calibration, to_frame: str, from_frame: str) -> Array:
    """The 4x4 matrix T for which p_to = T p_from."""
    _check_placed(calibration, to_frame, from_frame)
    return calibration.between(to_frame, from_frame).as_matrix()


def project(calibration: Calibration, points: ArrayLike, from_frame: str, camera_frame: str) -> Array:
    """The pixels [n, 2] of points [n, 3], through the lens that the pose holds for, with ranges corrected.

    NaN where out of the image.
    """
    _check_placed(calibration, camera_frame, from_frame)
    camera, values = calibration.lens(camera_frame), np.asarray(points, float)
    if camera is None:
        raise InputError(f"the calibration has no intrinsics for {camera_frame}")
    if values.ndim != 2 or values.shape[1] != 3:
        raise InputError(f"points are [n, 3], not {list(values.shape)}")
    with np.errstate(all="ignore"):
        pixels = camera.project(calibration.seen_from(camera_frame, from_frame, values))
    return np.where(camera.contains(pixels, -0.5)[:, None], pixels, np.nan)


def export(calibration: Calibration, format: str, *, urdf: str | None = None, weak: bool = False) -> Export:
    """As the command, but `urdf` is the robot's description as text, and the files come back as text."""
    return export_calibration(calibration, format, urdf=urdf, weak=weak)


def combine(
    results: Sequence[Calibration] | Mapping[str, Calibration], settings: Settings | None = None
) -> Calibration:
    """As the command. The notes call the results by their keys, or else by their places in the list."""
    named = (
        results.items()
        if isinstance(results, Mapping)
        else ((f"result {n}", x) for n, x in enumerate(results, 1))
    )
    return combination.combine(list(named), _checked(settings or Settings()))[0]


def compare(first: Calibration, second: Calibration) -> Comparison:
    return compare_calibrations(first, second)


def report(calibration: Calibration, settings: Settings | None = None) -> str:
    """report.html, without the pictures, which need the recording: for those, `calibrate` with `write`."""
    return report_html(calibration, _checked(settings or Settings(method=calibration.method)))


def _checked(settings: Settings) -> Settings:
    return load_settings(None, asdict(settings))


def _paths(paths: _Path | Sequence[_Path]) -> list[Path]:
    listed = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not listed or not all(isinstance(each, str | os.PathLike) for each in listed):
        raise InputError("give a path, several paths, or a dict of Images and Clouds by frame name")
    return [Path(each) for each in listed]


def _open(data: _Data, settings: Settings, kinds: Collection[Kind]) -> Recording:
    return (
        Arrays(data, settings, kinds)
        if isinstance(data, Mapping)
        else open_recording(_paths(data), settings, kinds)
    )


def _check_placed(calibration: Calibration, *frames: str) -> None:
    for frame in frames:
        result = calibration.sensors.get(frame)
        if result is None and frame != calibration.reference:
            raise InputError(f"the calibration has no '{frame}'; {suggestion(frame, calibration.sensors)}")
        if result is not None and result.pose is None:
            raise InputError(f"{frame} has no pose. {' '.join(result.advice)}".strip())
