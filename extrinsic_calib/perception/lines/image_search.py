"""Finds an image's long straight edges, roughly."""

import cv2
import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array, cross, dot, norm, unit

_SIZE, _COARSEST = 300, 0.006  # pixels across, at which the search is made, and radians in one at most
_WIDEST = np.tan(np.radians(60))  # the steepest slope of a ray from the optical axis
_SHORTEST_SEGMENT, _SHORTEST_LINE, _ASIDE = 8.0, 13.0, 0.8  # in those pixels
_MOST_SEGMENTS, _MOST_LINES = 80, 24
_NOISE = 0.35  # grey levels that are left after shrinking; two painted walls may differ by only a few
_DENSITY = 0.5  # of its rectangle, that a region must fill or be refined
_PARALLEL = 0.995  # the least cosine between two segments of one line
_WIDEST_GAP = 3  # between their middles, in their summed lengths


class LineSearch:
    """Runs OpenCV's line segment detector (LSD) on a small, undistorted copy, and joins its segments."""

    def __init__(self, camera: Camera) -> None:
        self._camera, (self._low, span) = camera, _field_of_view(camera)
        # One pixel of the search, in radians.
        self.pixel = max(min(float(span.max()) / _SIZE, _COARSEST), 1 / camera.focal)
        grid = np.stack(np.meshgrid(*(np.arange(round(each / self.pixel)) for each in span)), -1)
        self._map = np.nan_to_num(camera.project(self._rays(grid)), nan=-1).astype(np.float32)
        self._blur = (2 * int(0.5 * self.pixel * camera.focal) + 1,) * 2
        # Unrefined, two edges that meet at a shallow angle grow into one region, and both are lost.
        self._detector = cv2.createLineSegmentDetector(
            cv2.LSD_REFINE_STD, 1.0, 0.6, _NOISE, density_th=_DENSITY
        )

    def shrunk(self, grey: Array) -> Array:
        """Small, and as a pinhole camera would see it, so that straight edges are straight."""
        small = cv2.remap(
            cv2.blur(grey, self._blur), self._map, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
        )
        return np.asarray(cv2.GaussianBlur(small, (0, 0), 0.7))

    def lines(self, small: Array) -> Array:
        """Rays [line, end, 3], the best supported first."""
        found = self._detector.detect(small)[0]
        ends = np.zeros((0, 2, 2)) if found is None else np.reshape(found, (-1, 2, 2)).astype(float)
        ends = ends[self._camera.contains(self._camera.project(self._rays(ends.mean(1))))]
        lengths = norm(ends[:, 1] - ends[:, 0])
        return self._joined(
            self._rays(ends[np.argsort(-lengths)[: min(_MOST_SEGMENTS, np.sum(lengths > _SHORTEST_SEGMENT))]])
        )

    def _rays(self, pixels: Array) -> Array:
        slopes = self._low + self.pixel * pixels
        return unit(np.concatenate([slopes, np.ones_like(slopes[..., :1])], -1))

    def _joined(self, segments: Array) -> Array:
        """Merges collinear segments into lines, greedily and longest first."""
        lengths, middles = norm(segments[:, 1] - segments[:, 0]), unit(segments.sum(1))
        normals = unit(cross(segments[:, 0], segments[:, 1]))
        aside = (
            np.abs(normals @ segments.reshape(-1, 3).T)
            .reshape(len(segments), len(segments), 2)
            .max(2, initial=0)
        )
        away = norm(middles[:, None] - middles)
        # A short segment has an uncertain direction, and only long ones are joined across a wide gap.
        continues = aside < self.pixel * _ASIDE * (1 + np.minimum(away / lengths[:, None], 2))
        continues &= (np.abs(normals @ normals.T) > _PARALLEL) & (
            away < _WIDEST_GAP * (lengths[:, None] + lengths)
        )
        unused, lines, supports = np.ones(len(segments), bool), list[Array](), []
        for index in range(len(segments)):
            if not unused[index]:
                continue
            members, line = np.flatnonzero(continues[index] & unused), segments[index]
            if len(members) > 1:
                members, line = self._line_through(segments, lengths, members)
            unused[members] = False
            if lengths[members].sum() > _SHORTEST_LINE * self.pixel:
                lines.append(line)
                supports.append(lengths[members].sum())
        return np.reshape(lines, (-1, 2, 3))[np.argsort(supports)[::-1][:_MOST_LINES]]

    def _line_through(self, segments: Array, lengths: Array, members: Array) -> tuple[Array, Array]:
        """A total least-squares fit that drops outlying segments: the inliers, and the line's two ends."""
        for _ in range(2):
            rays = (segments[members] * lengths[members, None, None]).reshape(-1, 3)
            normal, along, middle = np.linalg.eigh(rays.T @ rays)[1].T
            close = np.abs(segments[members] @ normal).max(1) < _ASIDE * self.pixel
            if close[1:].all():
                break
            members = members[close | (members == members[0])]
        rays = segments[members].reshape(-1, 3)
        positions = rays @ along / np.abs(rays @ middle)
        ends = rays[[positions.argmin(), positions.argmax()]]
        return members, unit(ends - dot(ends, normal)[:, None] * normal)


def _field_of_view(camera: Camera) -> tuple[Array, Array]:
    """The least slopes of its rays, across and down, and their spans."""
    shares = np.stack(np.meshgrid(*[np.linspace(0, 1, 9)] * 2), -1).reshape(-1, 2)
    rays = camera.unproject(shares * [camera.width - 1, camera.height - 1])
    slopes = (rays[:, :2] / np.maximum(rays[:, 2:], 1e-3)).clip(-_WIDEST, _WIDEST)
    slopes = np.where(np.isnan(slopes), _WIDEST * np.sign(shares - 0.5), slopes)
    return slopes.min(0), np.ptp(slopes, axis=0)
