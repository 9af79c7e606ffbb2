"""One sensor's pose on another, with how sure it is and what speaks against it."""

from dataclasses import dataclass, field, replace

import numpy as np

from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.estimation.verdict import near_the_limits, weak_axes
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.propagation import of_inverse, of_product
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.calibration import Host, SensorResult, without_axes
from extrinsic_calib.model.report_data import HeldOutResiduals
from extrinsic_calib.model.settings import Settings

_OF_THE_SENSOR = ("corrections", "correction_sigmas", "camera", "projection", "readout", "readout_sigma")


@dataclass(frozen=True, eq=False)
class Mount:
    """A sensor's pose and clock offset on another sensor.

    `next_step` is said only if an axis is weakly observable. A clock that could not be timed has no variance.
    `errors` has what the fit found of the errors of the sensor and of its host, by frame. Those do not depend
    on the frame that poses are given in, so `with_errors` adds them to a result at the end.
    """

    placement: Placement = field(default_factory=lambda: Placement(Pose()))
    covariance: Array = field(default_factory=lambda: np.zeros((6, 6)))
    offset_variance: float | None = 0.0
    doubts: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    next_step: str = ""
    stamps: tuple[int, ...] = ()  # of the keyframes that were fitted
    coverage: dict[str, float] = field(default_factory=dict)
    kept: tuple[str, ...] = ()
    residuals: HeldOutResiduals | None = None
    errors: dict[str, SensorResult] = field(default_factory=dict)
    excused: tuple[str, ...] = ()  # the axes that the verdict is not about
    placed_on: Host | None = None

    @property
    def judged(self) -> Array:
        """The covariance, without the excused axes."""
        return without_axes(self.covariance, self.excused)

    def result(self, reference: str, settings: Settings) -> SensorResult:
        weak = weak_axes(self.judged, reference, settings)
        reasons = [*weak, *self.doubts, *([self.next_step] if weak and self.next_step else [])]
        return SensorResult(
            "weak" if reasons else "good",
            self.placement.pose,
            self.covariance,
            self.placement.offset,
            None if self.offset_variance is None else float(np.sqrt(self.offset_variance)),
            len(self.stamps),
            advice=(*(reasons or near_the_limits(self.judged, settings)), *self.remarks),
            coverage=self.coverage,
            kept=self.kept,
            excused=self.excused,
            in_doubt=bool(self.doubts),
            placed_on=self.placed_on,
        )

    def inverse(self) -> "Mount":
        covariance = of_inverse(self.placement.pose, self.covariance)
        return replace(self, placement=self.placement.inverse(), covariance=covariance, placed_on=None)

    def carrying(self, other: "Mount", name: str) -> "Mount":
        """Composes two mounts: the other's pose in this one's parent. `name` is the sensor between them."""
        variances = self.offset_variance, other.offset_variance
        inherited = [f"It is placed through {name}, which is in doubt: {each}" for each in self.doubts[:1]]
        return replace(
            other,
            placement=self.placement @ other.placement,
            covariance=of_product(
                self.placement.pose, self.covariance, other.placement.pose, other.covariance
            ),
            offset_variance=None
            if variances[0] is None or variances[1] is None
            else variances[0] + variances[1],
            doubts=other.doubts or tuple(inherited),
            next_step=other.next_step or self.next_step,
            placed_on=other.placed_on or (Host(name, other.covariance) if self.covariance.any() else None),
        )


def with_errors(result: SensorResult, errors: SensorResult) -> SensorResult:
    """The result, with all that `errors` says of the sensor itself."""
    return replace(result, **{name: getattr(errors, name) for name in _OF_THE_SENSOR})
