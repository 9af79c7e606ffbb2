"""Which parts of a camera's image the board has reached."""

import numpy as np

from extrinsic_calib.estimation.checkerboard.free_lens import WIDEST
from extrinsic_calib.estimation.checkerboard.images import Images
from extrinsic_calib.estimation.verdict import listing
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array

_CELLS = 6  # each way; a corner or an edge of the image is the outermost of them
_FIRST, _BETWEEN, _LAST = slice(1), slice(1, -1), slice(-1, None)
_PARTS = {  # by row, then by column
    "top left corner": (_FIRST, _FIRST),
    "top right corner": (_FIRST, _LAST),
    "bottom left corner": (_LAST, _FIRST),
    "bottom right corner": (_LAST, _LAST),
    "top edge": (_FIRST, _BETWEEN),
    "bottom edge": (_LAST, _BETWEEN),
    "left edge": (_BETWEEN, _FIRST),
    "right edge": (_BETWEEN, _LAST),
}


def image_share(images: Images, lens: Camera) -> float:
    """The share of the image's cells that a corner has been seen in."""
    reached, lit = _cells(images, lens)
    return round(float(reached.sum() / lit.sum()), 2)


def coverage_advice(images: Images, lens: Camera) -> tuple[str, ...]:
    """A sentence that names the corners and edges that are left, if any are."""
    reached, lit = _cells(images, lens)
    left = [name for name, part in _PARTS.items() if lit[part].any() and not reached[part].any()]
    if sum(name.endswith("corner") for name in left) == 4:
        left = ["four corners", *left[4:]]
    if not left:
        return ()
    return (
        f"The board has covered {image_share(images, lens):.0%} of the image, and the lens is only "
        f"extrapolated beyond that. Show it, close and tilted, at the image's {listing(left)}.",
    )


def _cells(images: Images, lens: Camera) -> tuple[Array, Array]:
    """[row, column]: those that were reached, and those that can be, which a fisheye's corners cannot."""
    size = np.array([lens.width, lens.height]) / _CELLS
    column, row = (images.pixels[images.seen] // size).astype(int).clip(0, _CELLS - 1).T
    reached = np.zeros((_CELLS, _CELLS), bool)
    reached[row, column] = True
    middles = (np.stack(np.meshgrid(np.arange(_CELLS), np.arange(_CELLS)), -1) + 0.5) * size
    return reached, reached | (np.nan_to_num(lens.unproject(middles)[..., 2], nan=-1) > np.cos(WIDEST))
