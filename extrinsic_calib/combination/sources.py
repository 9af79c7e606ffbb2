"""The results that are combined, and the edges of the pose graph that each one gives."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.estimation.pose_graph import Edge
from extrinsic_calib.estimation.verdict import limits_of, weak_axes
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.calibration import AXES, Calibration, SensorResult
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.report.comparison import usable_covariance

_KEPT_SLACK = 15.0  # times its variance; a kept axis is no measurement, and gives way to one
_NO_COVARIANCE = "It has no covariance there, so nothing says how far it can be trusted."


@dataclass(frozen=True)
class Kept:
    """A cause of error: what a sensor's kept axes were taken from, which is the same in every result."""

    frame: str


@dataclass(frozen=True, eq=False)
class Source:
    """One result, with the name that the notes call it by."""

    number: int
    name: str
    calibration: Calibration

    @classmethod
    def of(cls, number: int, name: str, calibration: Calibration) -> "Source":
        """With TF's spelling of frames, and no pose for a failed sensor."""
        sensors = {
            frame.lstrip("/"): replace(
                each,
                pose=None if each.verdict == "failed" else each.pose,
                covariance=usable_covariance(each.covariance),
            )
            for frame, each in calibration.sensors.items()
        }
        reference = calibration.reference.lstrip("/")
        own = sensors.get(reference, SensorResult("good"))
        sensors[reference] = replace(own, pose=Pose(), time_offset=0.0, time_offset_sigma=0.0)
        if len(sensors) < 2:
            raise InputError(f"{name} has no sensor besides its reference")
        return cls(number, name, replace(calibration, reference=reference, sensors=sensors))

    @property
    def limits(self) -> Settings:
        """The default ones of its method."""
        return Settings(method=self.calibration.method)

    def edges(self) -> list[Edge]:
        return [self._edge(frame, each) for frame, each in self.calibration.others.items() if each.pose]

    def doubt(self, frame: str) -> str:
        """Why its covariance for that sensor cannot be trusted. A large covariance is no such reason."""
        result = self.calibration.sensors[frame]
        if result.judged is None or not (result.kept or result.judged.any()):
            return _NO_COVARIANCE
        is_vague = bool(weak_axes(result.judged, "", self.limits))
        if result.verdict == "good" or (is_vague and not result.in_doubt):
            return ""
        return " ".join(result.advice) or "It is weak there."

    def excused(self, frame: str) -> tuple[str, ...]:
        result = self.calibration.sensors[frame]
        return result.kept if result.verdict == "good" else result.excused

    def shares_data_with(self, other: "Source") -> bool:
        return any(a.overlaps(b) for a in self.calibration.recorded for b in other.calibration.recorded)

    def _edge(self, frame: str, result: SensorResult) -> Edge:
        """From the sensor that it was placed on, so that the two still move together."""
        parent, covariance, limits = self.calibration.reference, result.covariance, limits_of(self.limits)
        host = result.placed_on
        on_host = usable_covariance(host.covariance) if host else None
        carrier = self.calibration.sensors.get(host.frame) if host and host.frame != frame else None
        if host and carrier and carrier.pose and on_host is not None and not self.doubt(frame):
            parent, covariance = host.frame, on_host
        if covariance is None or not (result.kept or covariance.any()):
            covariance = np.diag(limits**2)
        is_kept = np.array([name in result.kept for name in AXES])
        cause = _following(covariance, is_kept)
        causes: dict[Hashable, Array] = {Kept(frame): cause} if is_kept.any() else {}
        slack = (1 + _KEPT_SLACK) * cause @ cause.T + np.diag(limits**2 * is_kept)
        pose = self.calibration.between(parent, frame)
        return Edge(parent, frame, pose, covariance - cause @ cause.T, self.number, causes, slack)


def _following(covariance: Array, is_kept: Array) -> Array:
    """[6, 6]: how a pose's error follows errors of unit variance on its kept axes."""
    variances, axes = np.linalg.eigh(covariance * np.outer(is_kept, is_kept))
    is_there = variances > 1e-12 * max(variances[-1], 1e-12)
    return np.asarray(covariance @ (axes * is_there / np.sqrt(np.where(is_there, variances, 1)) @ axes.T))
