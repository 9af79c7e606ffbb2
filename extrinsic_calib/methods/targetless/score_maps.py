"""Maps of how well an edge point would fit at each place of an image. They are zero on average."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.targetless.edge_projection import ProjectedEdges
from extrinsic_calib.methods.targetless.line_factor import LineSegments
from extrinsic_calib.model import targetless_table as table

# An image has a layer for each bearing of the brighter side, then one for each pair of opposite bearings.
_BEARINGS = 12
_LAYERS = _BEARINGS + _BEARINGS // 2
_LINE_CELL, _LINE_BLUR = np.radians(0.2), 2.0  # of the maps of line segments, in radians and in cells
_LINE_NEIGHBOURHOOD = (13, 13)  # cells, over which clutter is averaged
_LEAST_LINE_CLUTTER = 0.25  # which keeps a lone line segment from scoring without bound
_DARK = 20  # grey levels that are added before the logarithm, so that noise in shadows is no edge
_BLUR, _NEIGHBOURHOOD = 1.0, 5.0  # sigmas in cells, of a thumbnail's gradients and of their clutter
_LEAST_CLUTTER = 0.5  # of the image's mean gradient


@dataclass(frozen=True, eq=False)
class ScoreMaps:
    """`values` are [map, row, column], with a border of zeros. `layer` says which map is each point's."""

    camera: Camera
    values: Array
    layer: Array

    @classmethod
    def of_line_segments(
        cls, images: Sequence[LineSegments], camera: Camera, keyframe: Array, layer: Array
    ) -> "ScoreMaps":
        return cls._of(
            lambda index, layers: _near_lines(images[index], camera, layers), camera, keyframe, layer
        )

    @classmethod
    def of_thumbnails(
        cls, images: dict[int, Array], camera: Camera, keyframe: Array, layer: Array
    ) -> "ScoreMaps":
        size = next(iter(images.values())).shape[::-1]  # the same for all, unless the intrinsics changed
        return cls._of(
            lambda index, layers: _on_gradients(cv2.resize(images[index], size), layers),
            camera,
            keyframe,
            layer,
        )

    @classmethod
    def _of(
        cls, make: Callable[[int, Array], list[Array]], camera: Camera, keyframe: Array, layer: Array
    ) -> "ScoreMaps":
        """Only the layers that some point needs are made."""
        needed, own = np.unique(keyframe * _LAYERS + layer, return_inverse=True)
        image, layers = np.divmod(needed, _LAYERS)
        maps = [each for index in np.unique(image) for each in make(index, layers[image == index])]
        return cls(camera, np.pad(np.array(maps, np.float32), ((0, 0), (1, 1), (1, 1))), own)

    @property
    def cell(self) -> float:
        """In radians, at the middle of the image."""
        return float(self.camera.width / (self.values.shape[2] - 2) / self.camera.focal)

    def cells(self, rays: Array) -> Array:
        """Where rays fall in the maps, as a column and a row. One that misses the lens is on the border."""
        scale = np.subtract(self.values.shape[:0:-1], 2) / (self.camera.width, self.camera.height)
        return np.asarray(np.nan_to_num((self.camera.project(rays) + 0.5) * scale + 0.5))

    def at(self, cells: Array) -> Array:
        """Each point's score at its `cells` [..., point, 2], by bilinear interpolation."""
        _, height, width = self.values.shape
        u, v = cells[..., 0].clip(0, width - 1.001), cells[..., 1].clip(0, height - 1.001)
        column, row, flat = u.astype(int), v.astype(int), self.values.ravel()
        index, u, v = (self.layer * height + row) * width + column, u - column, v - row
        upper, lower = (flat[each] * (1 - u) + flat[each + 1] * u for each in (index, index + width))
        return np.asarray(upper * (1 - v) + lower * v)


def layers_of(camera: Camera, edges: ProjectedEdges, role: Array) -> Array:
    """Paint must be brighter on the same side in the image. Of other edges, either side may be."""
    bearing = _bearing(camera, edges.ray, edges.across)
    return np.where(role == table.PAINT, bearing, _BEARINGS + bearing % (_BEARINGS // 2))


def _bearing(camera: Camera, rays: Array, normals: Array) -> Array:
    """The bin of the direction in which each normal points in the image."""
    du, dv = np.nan_to_num(camera.project(rays + 1e-4 * normals) - camera.project(rays)).T
    return np.asarray(np.round(np.arctan2(dv, du) / (2 * np.pi) * _BEARINGS).astype(int) % _BEARINGS)


def _near_lines(line_segments: LineSegments, camera: Camera, layers: Array) -> list[Array]:
    """How much nearer to a line segment each cell is than its neighbourhood."""
    scale = 1 / (camera.focal * _LINE_CELL)
    drawn = np.zeros((_BEARINGS, round(camera.height * scale), round(camera.width * scale)), np.uint8)
    ends = (
        line_segments.middle[:, None]
        + np.array([[-1], [1]]) * (line_segments.tangent * line_segments.half_length[:, None])[:, None]
    )
    ends = np.round((np.nan_to_num(camera.project(ends)) + 0.5) * scale - 0.5).astype(np.int32)
    bearing = _bearing(camera, line_segments.middle, line_segments.normal)
    for index, layer in enumerate(drawn):
        cv2.polylines(layer, list(ends[bearing == index]), False, 1)
    signed = np.maximum(drawn, 0.5 * (np.roll(drawn, 1, 0) | np.roll(drawn, -1, 0))).astype(np.float32)
    maps = []
    for layer in np.concatenate([signed, np.maximum(*np.split(signed, 2))])[layers]:
        near = cv2.GaussianBlur(layer, (0, 0), _LINE_BLUR) * (2.5 * _LINE_BLUR)
        around = cv2.blur(cv2.blur(near, _LINE_NEIGHBOURHOOD), _LINE_NEIGHBOURHOOD)
        maps.append((near - around) / (around + _LEAST_LINE_CLUTTER))
    return maps


def _on_gradients(thumbnail: Array, layers: Array) -> list[Array]:
    """How much stronger the gradient along each layer's bearing is than in the neighbourhood."""
    shade = np.log(thumbnail.astype(np.float32) + _DARK)
    by_u, by_v, maps = cv2.Sobel(shade, -1, 1, 0), cv2.Sobel(shade, -1, 0, 1), []
    for layer in layers:
        angle = 2 * np.pi * layer / _BEARINGS
        slope = by_u * float(np.cos(angle)) + by_v * float(np.sin(angle))
        near = cv2.GaussianBlur(slope.clip(0) if layer < _BEARINGS else np.abs(slope), (0, 0), _BLUR)
        around = cv2.GaussianBlur(near, (0, 0), _NEIGHBOURHOOD)
        excess = (near - around) / (around + _LEAST_CLUTTER * float(near.mean()) + 1e-6)
        maps.append(excess - excess.mean())
    return maps
