"""Reads .bin clouds: floats with no header. KITTI has four to a point, nuScenes five, and others more."""

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.limits import check_points

USUAL_WIDTH = 4
_WIDTHS = range(3, 13)
_FEWEST = 240  # numbers from which the width can be told
_RUNS, _RUN = 24, 1200  # stretches of the file that are looked at, and the numbers in each
_BINS = 12
_ALIKE = 0.25  # the total variation distance within which two columns hold the same quantity
_NO_PATTERN = 0.02  # nats; below this the numbers say nothing of their place in a point
_LENGTHS, _PLAUSIBLE = (1e-12, 1e6), 0.95  # the sizes that a coordinate can have, and the share that must


def bare_columns(data: bytes) -> dict[str, Array]:
    """The first three numbers of a point are x, y and z, and the fourth is the intensity."""
    for kind in map(np.dtype, ("<f4", "<f8")):
        numbers = np.frombuffer(data, kind, len(data) // kind.itemsize)
        with np.errstate(invalid="ignore"):  # a signalling NaN
            width = _width(numbers)
            check_points(count := len(numbers) // width)
            table = numbers[: count * width].reshape(count, width)
            if not _are_coordinates(table[:: max(count // _RUN, 1), :3]):
                continue
        if table.nbytes != len(data):
            raise InputError(f"it holds points of {width} floats, but is cut short within one")
        names = ("x", "y", "z", "intensity", *(f"column{each}" for each in range(5, width + 1)))
        return dict(zip(names, table.T, strict=False))
    raise InputError("it is not a table of floats that starts each point with x, y and z; save it as PCD")


def _are_coordinates(table: Array) -> bool:
    sizes = np.abs(table[np.isfinite(table) & (table != 0)])
    return bool(np.sum((sizes > _LENGTHS[0]) & (sizes < _LENGTHS[1])) >= _PLAUSIBLE * sizes.size)


def _width(numbers: Array) -> int:
    """The file's length cannot tell, as 4 points of 5 floats are 5 of 4. But each column has its own spread.

    So this is the period at which a number's place says most of its value, by their mutual information. A
    multiple of the period says as much, and is known by the x and y that come again within it.
    """
    if len(numbers) < _FEWEST:
        return USUAL_WIDTH
    starts = np.linspace(0, len(numbers) - _RUN, _RUNS).astype(int)
    is_short = len(numbers) <= _RUNS * _RUN
    places = np.arange(len(numbers)) if is_short else (starts[:, None] + np.arange(_RUN)).ravel()
    values = np.nan_to_num(numbers[places].astype(float), posinf=0, neginf=0)
    bins = np.searchsorted(np.sort(values)[np.arange(1, _BINS) * len(values) // _BINS], values)
    spreads, scores = {}, {}
    for width in _WIDTHS:
        column = places - places // width * width  # several times quicker than %
        counts = np.bincount(column * _BINS + bins, minlength=width * _BINS).reshape(width, _BINS)
        spreads[width] = spread = counts / counts.sum(1, keepdims=True)
        information = np.sum(spread * np.log((spread + 1e-12) / (spread.mean(0) + 1e-12))) / width
        scores[width] = information - width * _BINS / len(values)  # less what chance alone would give
    best = max(scores, key=scores.__getitem__)
    if scores[best] < _NO_PATTERN:
        return next((each for each in (USUAL_WIDTH, *_WIDTHS) if len(numbers) % each == 0), USUAL_WIDTH)

    def repeats(width: int) -> bool:
        planar = spreads[best].reshape(-1, width, _BINS)[:, :2]
        return bool(np.abs(planar - planar.mean(0)).sum(-1).max() < _ALIKE)

    return next(width for width in _WIDTHS if best % width == 0 and repeats(width))
