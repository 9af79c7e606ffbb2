"""The result of a calibration."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.projection import ProjectionCovariance
from extrinsic_calib.model.report_data import ReportData
from extrinsic_calib.model.sensor import Sensor

Verdict = Literal["good", "weak", "failed"]


@dataclass(frozen=True, eq=False)
class SensorResult:
    """One sensor's pose in the reference, with its uncertainty, its verdict and advice."""

    verdict: Verdict
    pose: Pose | None = None  # T_reference_sensor
    covariance: Array | None = None
    time_offset: float = 0.0  # add to the sensor's stamps to get the reference's clock
    time_offset_sigma: float | None = None  # None where the data has no motion to time
    views: int = 0
    left_out_error: float | None = None  # the typical held-out residual, in metres at the target
    corrections: dict[str, float] = field(default_factory=dict)
    advice: tuple[str, ...] = ()
    coverage: dict[str, float] = field(default_factory=dict)  # of the target, as the method measures it
    kept: tuple[str, ...] = ()  # the axes on which the initial pose was not changed
    correction_sigmas: dict[str, float] = field(default_factory=dict)
    camera: Camera | None = None  # the lens that the pose holds for, if it is not the given one
    projection: ProjectionCovariance | None = None
    readout: float | None = None  # seconds from the top row to the bottom one; None without motion
    readout_sigma: float | None = None

    @property
    def sigmas(self) -> Array | None:
        return None if self.covariance is None else np.sqrt(np.diag(self.covariance))


@dataclass(frozen=True, eq=False)
class Calibration:
    """`sensors` holds the reference too, at the identity. `rig` says what each sensor is, and `tree` has the
    static TF above them as it was before the calibration. A file written by hand has neither.
    """

    reference: str
    sensors: dict[str, SensorResult]
    method: str = ""
    target: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    report_data: ReportData = field(default_factory=ReportData, repr=False)
    rig: dict[str, Sensor] = field(default_factory=dict)
    tree: FrameTree = field(default_factory=FrameTree)

    @property
    def others(self) -> dict[str, SensorResult]:
        return {frame: each for frame, each in self.sensors.items() if frame != self.reference}

    def lens(self, frame: str) -> Camera | None:
        """The one that a camera's pose holds for. A result with no `camera` may correct the given one."""
        result, sensor = self.sensors.get(frame), self.rig.get(frame)
        if result is None or sensor is None or sensor.camera is None:
            return result.camera if result else None
        return result.camera or sensor.camera.with_focal_error(result.corrections.get("focal_error", 0.0))

    @property
    def is_good(self) -> bool:
        return bool(self.others) and all(each.verdict == "good" for each in self.others.values())
