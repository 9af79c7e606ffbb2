"""The result of a calibration."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, unit
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.projection import LINEAR, ProjectionCovariance
from extrinsic_calib.model.recorded import Recorded
from extrinsic_calib.model.report_data import ReportData
from extrinsic_calib.model.sensor import Sensor

Verdict = Literal["good", "weak", "failed"]
AXES = ("x", "y", "z", "rx", "ry", "rz")


def without_axes(covariance: Array, names: Collection[str]) -> Array:
    is_left = np.array([name not in names for name in AXES])
    return np.where(np.outer(is_left, is_left), covariance, 0.0)


@dataclass(frozen=True, eq=False)
class Host:
    """The sensor that another was placed on, and the covariance of the other's pose in it."""

    frame: str
    covariance: Array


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
    stated_sigmas: Array | None = None  # of `camera`, from a file that has no `projection` to give them
    excused: tuple[str, ...] = ()  # those of `kept` that no drive could show, and the verdict is not about
    in_doubt: bool = False  # it is weak for a reason that its covariance does not show
    placed_on: Host | None = None  # if that is not the reference

    def doubted(self, *advice: str) -> "SensorResult":
        """Weak at best, with this advice."""
        return replace(
            self, verdict="weak" if self.pose else self.verdict, advice=advice, in_doubt=bool(self.pose)
        )

    @property
    def sigmas(self) -> Array | None:
        return None if self.covariance is None else np.sqrt(np.diag(self.covariance))

    @property
    def judged(self) -> Array | None:
        """The covariance of the axes that the verdict is about."""
        return None if self.covariance is None else without_axes(self.covariance, self.excused)

    @property
    def camera_sigmas(self) -> dict[str, Any] | None:
        """One sigma of `camera`'s fx, fy, cx, cy and distortion, by name."""
        sigmas = self.projection.intrinsics_sigmas if self.projection else self.stated_sigmas
        if self.camera is None or sigmas is None or np.isnan(sigmas).any():
            return None
        return dict(zip(LINEAR, sigmas.tolist(), strict=False)) | {"distortion": sigmas[4:].tolist()}

    def corrected(self, points: Array) -> Array:
        """A range sensor's points [..., 3] as they truly are: range = (1 + range_scale) true + range_bias."""
        bias, scale = (self.corrections.get(name, 0.0) for name in ("range_bias", "range_scale"))
        return (points - bias * unit(points)) / (1 + scale) if bias or scale else points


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
    recorded: tuple[Recorded, ...] = ()

    @property
    def others(self) -> dict[str, SensorResult]:
        return {frame: each for frame, each in self.sensors.items() if frame != self.reference}

    def given_lens(self, frame: str) -> Camera | None:
        """The intrinsics that a camera came with, if it had any."""
        sensor = self.rig.get(frame)
        return sensor.camera if sensor and sensor.has_intrinsics else None

    def lens(self, frame: str) -> Camera | None:
        """The one that a camera's pose holds for. A result with no `camera` may correct the given one."""
        result, given = self.sensors.get(frame), self.given_lens(frame)
        if result is None:
            return None
        return result.camera or (given and given.with_focal_error(result.corrections.get("focal_error", 0.0)))

    def between(self, a: str, b: str) -> Pose:
        """T_a_b, of two sensors that have a pose."""
        into, source = (self.sensors[each].pose if each in self.sensors else Pose() for each in (a, b))
        assert into is not None and source is not None
        return into.inverse() @ source

    def seen_from(self, frame: str, source: str, points: Array) -> Array:
        """Points that `source` measured, with its ranges corrected, in the frame of another sensor."""
        own = self.sensors.get(source)
        return self.between(frame, source).apply(own.corrected(points) if own else points)

    @property
    def is_good(self) -> bool:
        return bool(self.others) and all(each.verdict == "good" for each in self.others.values())
