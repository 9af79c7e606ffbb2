"""A range sensor's pose in a camera, in closed form, from boards that both saw."""

import numpy as np

from extrinsic_calib.estimation.planar.correspondences import Correspondences
from extrinsic_calib.estimation.planar.linear import coordinate_rows, solve_rows
from extrinsic_calib.geometry.fits import align
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.three_point import depths_on_lines
from extrinsic_calib.geometry.vectors import Array, cross, dot, unit


def from_five_views(pairs: Correspondences) -> tuple[Poses, float]:
    """Zhang and Pless's linear solution, from five views or more; and the squares' true scale."""
    points = pairs.patches.points
    return solve_rows(coordinate_rows(pairs.cameras, points, 2, points.shape[1]))


def from_three_views(pairs: Correspondences, samples: Array, scale: float = 1.0) -> Poses:
    """The minimal solution for a scan, after Vasconcelos: eight poses [sample, 8] for each three rows.

    Two boards meet in an edge, and their two lines in the scan meet on that edge. The three edges
    pass through one vertex, so this is the perspective three-point problem (P3P). A pose that does not
    exist is NaN.
    """
    following, after = [1, 2, 0], [2, 0, 1]
    normals, offsets = pairs.cameras.rotation[samples, 2], -scale * pairs.cameras.translation[samples, 2]
    edges = cross(normals[:, following], normals[:, after])
    lines = np.column_stack([pairs.patches.normals[:, :2], -pairs.patches.distances])[samples]
    meetings = cross(lines[:, following], lines[:, after])
    with np.errstate(all="ignore"):
        vertex = (edges * offsets[..., None]).sum(1) / dot(normals[:, 0], edges[:, 0])[:, None]
        in_scan = meetings / meetings[..., 2:] * [1, 1, 0]
        depths = depths_on_lines(unit(edges), in_scan)
        in_camera = vertex[:, None, None] + depths[..., None] * unit(edges)[:, None]
    real = np.isfinite(in_camera).all((2, 3))[..., None, None]
    rotation, translation = align(np.where(real, in_scan[:, None], 0), np.where(real, in_camera, 0))
    return Poses(rotation, np.where(real[..., 0], translation, np.nan))


def from_centres(pairs: Correspondences, samples: Array, scale: float = 1.0) -> Poses:
    """A rough pose for each sample, as if the patches were in the middle of the boards and faced as they do.

    Unlike the others it needs no variety in how the boards were tilted.
    """
    boards, patches = pairs.cameras.inverse().scaled(scale), pairs.patches
    ends = [
        np.concatenate([centres[samples], (centres + normals)[samples]], 1)
        for centres, normals in (
            (patches.centres, patches.normals),
            (boards.translation, boards.rotation[..., 2]),
        )
    ]
    return Poses(*align(*ends))
