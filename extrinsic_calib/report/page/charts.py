"""Scatter plots, as numbers for the template's SVG. Importing Matplotlib would add a third to a short run."""

from dataclasses import dataclass

import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model.report_data import HeldOutResiduals
from extrinsic_calib.model.sensor import Sensor

_WIDTH, _HEIGHT = 300.0, 170.0
_MOST_DOTS, _BINS, _FEWEST_IN_A_BIN = 600, 12, 5


@dataclass(frozen=True)
class Axis:
    """`first` is at the left, or at the bottom."""

    label: str
    first: float
    last: float
    length: float

    def place(self, values: Array) -> Array:
        """What lies beyond is put on the edge."""
        return np.asarray(self.length * ((values - self.first) / (self.last - self.first)).clip(0, 1))

    @property
    def ticks(self) -> list[tuple[float, str]]:
        low, high = sorted((self.first, self.last))
        steps = 10 ** np.floor(np.log10((high - low) / 6)) * np.array([1, 2, 5, 10])
        step = steps[(high - low) / steps <= 6.01][0]
        values = step * np.arange(np.ceil(low / step), high / step + 1e-6)
        return [(round(float(self.place(np.array(each))), 1), f"{each + 0.0:g}") for each in values]


@dataclass(frozen=True)
class Chart:
    """`dots` and `line` are SVG paths, with y upwards. Each of `bands` is a colour, a label and a path."""

    title: str
    x: Axis
    y: Axis
    dots: str
    line: str = ""
    bands: tuple[tuple[str, str, str], ...] = ()


def of_residuals(residuals: HeldOutResiduals, sensor: Sensor | None, lens: Camera | None) -> list[Chart]:
    sizes, ranges = 1000 * norm(residuals.offset), norm(residuals.spot)
    real = np.isfinite(sizes + ranges)
    if not real.any():
        return []
    sizes, ranges, times = sizes[real], ranges[real], residuals.time[real] - residuals.time.min()
    top = Axis("residual, mm", 0.0, max(1.3 * float(np.quantile(sizes, 0.97)), 0.1), _HEIGHT)
    across = {
        "Held-out residuals over time": (
            _about("seconds" if (times % 1).any() else "still view", times, _WIDTH),
            times,
        ),
        "Held-out residuals over range": (_about("metres from the sensor", ranges, _WIDTH), ranges),
    }
    charts = [
        Chart(title, axis, top, _dots(axis, top, values, sizes), _medians(axis, top, values, sizes))
        for title, (axis, values) in across.items()
    ]
    return [*charts, _coverage(residuals.spot[real], sensor, lens or (sensor.depth if sensor else None))]


def image_axes(lens: Camera) -> tuple[Axis, Axis]:
    scale = min(_WIDTH / lens.width, _HEIGHT / lens.height)
    return Axis("pixels", 0, lens.width, scale * lens.width), Axis(
        "pixels", lens.height, 0, scale * lens.height
    )


def _coverage(spots: Array, sensor: Sensor | None, lens: Camera | None) -> Chart:
    if lens:
        (x, y), axes = lens.project(spots).T, image_axes(lens)
        title = "Coverage of the image"
    elif sensor and sensor.kind == "range_finder":
        x, y, reach = spots[:, 0], spots[:, 1], 1.1 * float(np.abs(spots).max()) + 0.1
        wide = reach * _WIDTH / _HEIGHT
        axes = Axis("x, metres", -wide, wide, _WIDTH), Axis("y, metres", -reach, reach, _HEIGHT)
        title = "Coverage of the scan's plane"
    else:
        x, y = np.degrees([np.arctan2(spots[:, 1], spots[:, 0]), np.arctan2(spots[:, 2], norm(spots[:, :2]))])
        axes = Axis("azimuth, degrees", 180, -180, _WIDTH), _about("elevation, degrees", y, _HEIGHT)
        title = "Coverage of directions"
    return Chart(title, *axes, _dots(*axes, x, y))


def _about(label: str, values: Array, length: float) -> Axis:
    margin = 0.03 * float(np.ptp(values)) + 0.05
    return Axis(label, float(values.min()) - margin, float(values.max()) + margin, length)


def _dots(across: Axis, up: Axis, x: Array, y: Array) -> str:
    rows = np.random.default_rng(0).permutation(np.flatnonzero(np.isfinite(x + y)))[:_MOST_DOTS]
    return "".join(
        f"M{a:.1f} {b:.1f}h0" for a, b in zip(across.place(x[rows]), up.place(y[rows]), strict=True)
    )


def _medians(across: Axis, up: Axis, x: Array, y: Array) -> str:
    parts = np.array_split(np.argsort(x), int(np.clip(len(x) // _FEWEST_IN_A_BIN, 1, _BINS)))
    x, y = (np.array([np.median(values[each]) for each in parts]) for values in (x, y))
    return "M" + "L".join(f"{a:.1f} {b:.1f}" for a, b in zip(across.place(x), up.place(y), strict=True))
