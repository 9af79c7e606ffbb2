"""The uncertainty of projection over a camera's image, as filled contours."""

import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.projection import ProjectionCovariance
from extrinsic_calib.report.page.charts import Axis, Chart, image_axes
from extrinsic_calib.report.uncertainty import DISTANCES

_CELLS = 80  # along the longer side
_COLOURS = ("#fde725", "#90d743", "#35b779", "#21918c", "#31688e", "#443983", "#440154")  # viridis
_ROUND_LEVELS = np.outer(10.0 ** np.arange(-2, 5), [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8]).ravel()  # pixels
_IGNORED = 0.02  # of the image, where the sigma is largest; a lens can fold in its corners


def maps(lens: Camera, projection: ProjectionCovariance) -> list[Chart]:
    """One for each of DISTANCES, with the same levels. Where no ray reaches, it is blank."""
    size = np.array([lens.width, lens.height])
    counts = np.ceil(_CELLS * size / size.max()).astype(int)
    across, down = (np.linspace(0, length, count + 1) for length, count in zip(size, counts, strict=True))
    centres = np.stack(np.meshgrid(*((each[1:] + each[:-1] - 1) / 2 for each in (across, down))), -1)
    sigmas = np.array([projection.sigmas(lens, centres.reshape(-1, 2), each) for each in DISTANCES])
    if not np.isfinite(sigmas).any():
        return []
    low, high = np.quantile(sigmas[np.isfinite(sigmas)], [0, 1 - _IGNORED])
    levels = _ROUND_LEVELS[(low < _ROUND_LEVELS) & (high > _ROUND_LEVELS)]
    levels = levels[:: len(levels) // len(_COLOURS) + 1]
    labels = [
        *(f"< {each:g}" for each in levels),
        f"≥ {levels[-1]:g} px" if len(levels) else f"{high:.2g} px",
    ]
    colours = [_COLOURS[each] for each in np.linspace(0, len(_COLOURS) - 1, len(labels)).round().astype(int)]
    axes, charts = image_axes(lens), []
    for distance, values in zip(DISTANCES, sigmas.reshape(-1, *centres.shape[:2]), strict=True):
        band = np.where(np.isfinite(values), np.searchsorted(levels, values, "right"), -1)
        paths = [_cells(*axes, across, down, band == index) for index in range(len(labels))]
        bands = tuple(zip(colours, labels, paths, strict=True))
        charts.append(Chart(f"Points {distance:g} m away", *axes, "", bands=bands))
    return charts


def _cells(x: Axis, y: Axis, across: Array, down: Array, filled: Array) -> str:
    """An SVG path with a rectangle for each run of filled cells in a row."""
    xs, ys = x.place(across), y.place(down)
    rows, columns = np.nonzero(np.diff(np.pad(filled, ((0, 0), (1, 1))), axis=1))
    return "".join(
        f"M{xs[first]:.1f} {ys[row]:.1f}H{xs[end]:.1f}V{ys[row + 1]:.1f}H{xs[first]:.1f}Z"
        for row, first, end in zip(rows[::2], columns[::2], columns[1::2], strict=True)
    )
