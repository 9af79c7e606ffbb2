"""How a real board differs from its drawing, as a warp of the sheet and as errors of the print.

A tenth of a millimetre of these moves a freely calibrated principal point by pixels. The few forms that
look most like a lens's errors are unknowns of the bundle adjustment. The rest is measured beforehand.
"""

from functools import lru_cache

import numpy as np

from extrinsic_calib.estimation.problem import Key
from extrinsic_calib.geometry.vectors import Array, norm, times
from extrinsic_calib.model.checkerboard import Pattern

# The board's bow each way and its twist, in metres at its edges; the print's stretch and shear, as shares.
FORMS: list[Key] = [(name, "") for name in ("bow_x", "bow_y", "twist", "stretch", "shear")]
FORM_SIGMAS = (0.002, 0.002, 0.002, 0.002, 0.0005)
_WARP_DEGREE, _PRINT_DEGREE = 4, 3  # of the polynomials across the board, and along it
_WARP, _PRINT = 5e-4, 2e-4  # one sigma of each mode, as a share of the board's half diagonal


@lru_cache(4)
def forms(pattern: Pattern) -> Array:
    """[corner, 3, form]: how each corner moves with each of FORMS. A half turn of the board changes none."""
    (x, y), (u, v) = pattern.corners[:, :2].T, (pattern.corners[:, :2] / pattern.half).T
    moves = np.zeros((len(x), 3, len(FORMS)))
    moves[:, 2, :3] = np.column_stack([u * u, v * v, u * v])
    moves[:, :2, 3], moves[:, :2, 4] = np.column_stack([x, -y]) / 2, np.column_stack([y, x]) / 2
    return np.asarray(moves - moves.mean(0))


@lru_cache(4)
def shape_modes(pattern: Pattern) -> Array:
    """[corner, 3, mode], each one sigma large. None moves, turns or scales the board, or is a form."""
    x, y = (pattern.corners[:, :2] / norm(pattern.half)).T

    def powers(degree: int) -> Array:
        return np.column_stack([x**i * y**j for i in range(degree + 1) for j in range(degree + 1 - i)])

    warps = _beyond(powers(2), powers(_WARP_DEGREE))
    prints = _beyond(np.kron(np.eye(2), powers(1)), np.kron(np.eye(2), powers(_PRINT_DEGREE)))
    modes = np.block(
        [
            [_PRINT * prints, np.zeros((len(prints), warps.shape[1]))],
            [np.zeros((len(warps), prints.shape[1])), _WARP * warps],
        ]
    )
    return np.asarray(modes.reshape(3, len(x), -1).swapaxes(0, 1) * np.sqrt(len(x)) * norm(pattern.half))


def wrinkles(by_point: Array, residuals: Array, noise: float) -> Array:
    """[corner, 3]: each corner's own offset, from its weighted Jacobians and residuals in all the images.

    Their prior along each axis is measured too, by the method of moments, so a true board gets none.
    """
    hessians = np.einsum("ncij,ncik->cjk", by_point, by_point) / noise**2
    gradients = np.einsum("ncij,nci->cj", by_point, residuals) / noise**2
    strengths = np.einsum("cjj->cj", hessians)
    variances = np.maximum((gradients**2 - strengths).sum(0), 0) / ((strengths**2).sum(0) + 1e-30)
    return np.asarray(-variances * times(np.linalg.inv(hessians * variances + np.eye(3)), gradients))


def _beyond(known: Array, columns: Array) -> Array:
    """An orthonormal basis of what these columns add to the known ones."""
    axes, sizes, _ = np.linalg.svd(columns - known @ np.linalg.pinv(known) @ columns, full_matrices=False)
    return np.asarray(axes[:, sizes > 1e-8])
