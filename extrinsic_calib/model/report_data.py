"""What a solver keeps for the overlays and the report. None of it is saved in calibration.yaml."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.measurement import Deskew
from extrinsic_calib.model.views import NamedView, Outcome


@dataclass(frozen=True, eq=False)
class HeldOutResiduals:
    """The residuals of a sensor's detections, each under a fit from which its fold was held out."""

    time: Array  # [n] seconds
    spot: Array  # [n, 3] where the detection is, in the sensor's frame
    offset: Array  # [n, d] metres

    @classmethod
    def joined(cls, parts: Sequence["HeldOutResiduals"]) -> "HeldOutResiduals":
        columns = ([each.time, each.spot, each.offset] for each in parts)
        return cls(*map(np.concatenate, zip(*columns, strict=True)))


@dataclass(frozen=True, eq=False)
class ReportData:
    """What the report shows beyond the result, by frame.

    `highlights` are the stamps of a camera's images that show the fit well. For a LiDAR that moved,
    `deskew` takes the motion out of a sweep, giving it as seen from where the LiDAR was at a stamp.
    `outcomes` say what became of each measurement, by stamp, and `views` sum them up under their names.
    """

    highlights: dict[str, list[int]] = field(default_factory=dict)
    residuals: dict[str, HeldOutResiduals] = field(default_factory=dict)
    deskew: dict[str, Deskew] = field(default_factory=dict)
    outcomes: dict[str, dict[int, Outcome]] = field(default_factory=dict)
    views: Sequence[NamedView] = ()
