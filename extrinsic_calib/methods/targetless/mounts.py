"""One sensor's pose on another, with how sure it is and what speaks against it."""

from dataclasses import dataclass, field, replace

import numpy as np

from extrinsic_calib.estimation.verdict import loose_axes
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, skew
from extrinsic_calib.io.calibration import SensorResult
from extrinsic_calib.methods.placement import Placement
from extrinsic_calib.settings import Settings


@dataclass(frozen=True, eq=False)
class Mount:
    """`next_step` is said only if an axis is loose. A clock that could not be timed has no variance."""

    placement: Placement = field(default_factory=lambda: Placement(Pose()))
    covariance: Array = field(default_factory=lambda: np.zeros((6, 6)))
    offset_variance: float | None = 0.0
    doubts: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    next_step: str = ""
    stamps: tuple[int, ...] = ()  # of the key frames that were fitted
    coverage: dict[str, float] = field(default_factory=dict)
    kept: tuple[str, ...] = ()

    def result(self, reference: str, settings: Settings) -> SensorResult:
        loose = loose_axes(self.covariance, reference, settings)
        reasons = [*loose, *self.doubts, *([self.next_step] if loose and self.next_step else [])]
        return SensorResult(
            "weak" if reasons else "good",
            self.placement.pose,
            self.covariance,
            self.placement.offset,
            None if self.offset_variance is None else float(np.sqrt(self.offset_variance)),
            len(self.stamps),
            advice=(*reasons, *self.remarks),
            coverage=self.coverage,
            kept=self.kept,
        )

    def inverse(self) -> "Mount":
        back = self.placement.inverse()
        slope = -_carried(back.pose.translation) @ np.kron(np.eye(2), back.pose.rotation)
        return replace(self, placement=back, covariance=slope @ self.covariance @ slope.T)

    def carrying(self, other: "Mount", name: str) -> "Mount":
        """The other's pose in this one's parent. `name` is of the sensor between them."""
        rotation = self.placement.pose.rotation
        own, turned = _carried(rotation @ other.placement.pose.translation), np.kron(np.eye(2), rotation)
        variances = self.offset_variance, other.offset_variance
        inherited = [f"It is placed through {name}, which is in doubt: {each}" for each in self.doubts[:1]]
        return replace(
            other,
            placement=self.placement @ other.placement,
            covariance=own @ self.covariance @ own.T + turned @ other.covariance @ turned.T,
            offset_variance=None
            if variances[0] is None or variances[1] is None
            else variances[0] + variances[1],
            doubts=other.doubts or tuple(inherited),
            next_step=other.next_step or self.next_step,
        )


def _carried(arm: Array) -> Array:
    """How a change of a pose changes one that is fixed to it, `arm` away."""
    return np.block([[np.eye(3), -skew(arm)], [np.zeros((3, 3)), np.eye(3)]])
