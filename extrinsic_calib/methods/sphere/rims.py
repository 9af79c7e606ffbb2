"""A camera's detections as pixels on the ball's outline, which hold whatever the lens turns out to be.

A detection's centre and radius give back the cone that the detector fitted through the given lens.
"""

import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.lens_errors import pixels_by_points
from extrinsic_calib.geometry.vectors import Array, dot, frame_about, norm, transposed, unit
from extrinsic_calib.methods.sphere import table as columns

_PIXELS, _SPOKES = 6, 48  # that stand for an outline, and the directions that they are chosen from


class Rims:
    """For each detection, a few pixels [n, spoke, 2] spread over the part of its outline in the image.

    `axes` are those of `frame_about`, and `spokes` point from the cone's axis towards each pixel.
    """

    def __init__(self, camera: Camera, table: Array) -> None:
        self._camera, centres = camera, table[:, columns.CENTRE]
        self.axes, self.angles = (
            frame_about(unit(centres)),
            np.arcsin(table[:, columns.RADIUS] / norm(centres)),
        )
        turns = np.arange(_SPOKES) * 2 * np.pi / _SPOKES
        around = np.column_stack([np.cos(turns), np.sin(turns)])
        visible = camera.contains(camera.project(self._rays(around @ self.axes[:, :2])))
        visible[visible.sum(1) < _PIXELS] = True
        shares = np.cumsum(visible, 1) / visible.sum(1, keepdims=True)
        self._around = around[(shares[:, None] <= (np.arange(_PIXELS)[:, None] + 0.49) / _PIXELS).sum(2)]
        self.spokes: Array = self._around @ self.axes[:, :2]
        self.pixels = np.nan_to_num(camera.project(self._rays(self.spokes)))

    def by_pixels(self) -> Array:
        """[n, spoke, 3, 2]: how a least-squares cone's two tilts and its angle follow each pixel."""
        rays = self._rays(self.spokes)
        sideways = np.cross(self.axes[:, None, 2], self.spokes)
        steps = pixels_by_points(self._camera, rays) @ np.stack([np.cross(sideways, rays), sideways], -1)
        normals = steps[..., ::-1, 1] * (1, -1)
        outwards = np.nan_to_num(normals / dot(normals, steps[..., 0])[..., None])  # radians for each pixel
        harmonics = np.concatenate([self._around, np.ones((*rays.shape[:2], 1))], 2)
        return np.asarray(transposed(np.linalg.pinv(harmonics))[..., None] * outwards[:, :, None])

    def _rays(self, spokes: Array) -> Array:
        return rays_of_cones(self.axes[:, None, 2], self.angles[:, None], spokes)


def rays_of_cones(axes: Array, angles: Array, spokes: Array) -> Array:
    """The ray of each cone that lies towards a spoke, which is a unit vector across its axis."""
    return np.asarray(np.cos(angles)[..., None] * axes + np.sin(angles)[..., None] * spokes)


def centres_within(rays: Array, radii: Array | float) -> Array:
    """The centres of the balls that these unit rays [..., spoke, 3] graze. NaN if a ray is."""
    planes = np.linalg.pinv(np.nan_to_num(rays)).sum(-1) + 0 * rays.sum(-2)
    with np.errstate(invalid="ignore"):
        return np.asarray(planes * (radii / np.sqrt(dot(planes, planes) - 1))[..., None])


def seen_through(lens: Camera, given: Camera, table: Array) -> Array:
    """The table with the centres that another lens gives. One that it loses stays where it was."""
    centres = centres_within(lens.unproject(Rims(given, table).pixels), table[:, columns.RADIUS])
    table = table.copy()
    table[:, columns.CENTRE] = np.where(np.isfinite(centres), centres, table[:, columns.CENTRE])
    return table
