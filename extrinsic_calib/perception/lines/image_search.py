"""Finds an image's long straight edges, roughly."""

import cv2
import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array, cross, dot, norm, unit

_SIZE, _COARSEST = 300, 0.006  # pixels across, at which the search is made, and radians in one at most
_WIDEST = np.tan(np.radians(60))
_SHORTEST_PIECE, _SHORTEST_LINE, _ASIDE = 8.0, 13.0, 0.8  # in those pixels
_MOST_PIECES, _MOST_LINES = 80, 24
_NOISE = 0.35  # grey levels that are left after shrinking; two painted walls may differ by only a few


class LineSearch:
    def __init__(self, camera: Camera) -> None:
        self._camera, (self._low, span) = camera, _field_of_view(camera)
        # One pixel of the search, in radians.
        self.pixel = max(min(float(span.max()) / _SIZE, _COARSEST), 1 / camera.focal)
        grid = np.stack(np.meshgrid(*(np.arange(round(each / self.pixel)) for each in span)), -1)
        self._map = np.nan_to_num(camera.project(self._rays(grid)), nan=-1).astype(np.float32)
        self._blur = (2 * int(0.5 * self.pixel * camera.focal) + 1,) * 2
        self._segments = cv2.createLineSegmentDetector(cv2.LSD_REFINE_NONE, 1.0, 0.6, _NOISE)

    def shrunk(self, grey: Array) -> Array:
        """Small, and as a pinhole camera would see it, so that straight edges are straight."""
        small = cv2.remap(
            cv2.blur(grey, self._blur), self._map, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
        )
        return np.asarray(cv2.GaussianBlur(small, (0, 0), 0.7))

    def lines(self, small: Array) -> Array:
        """Rays [line, end, 3], the best supported first."""
        found = self._segments.detect(small)[0]
        ends = np.zeros((0, 2, 2)) if found is None else np.reshape(found, (-1, 2, 2)).astype(float)
        ends = ends[self._camera.contains(self._camera.project(self._rays(ends.mean(1))))]
        lengths = norm(ends[:, 1] - ends[:, 0])
        return self._joined(
            self._rays(ends[np.argsort(-lengths)[: min(_MOST_PIECES, np.sum(lengths > _SHORTEST_PIECE))]])
        )

    def _rays(self, pixels: Array) -> Array:
        slopes = self._low + self.pixel * pixels
        return unit(np.concatenate([slopes, np.ones_like(slopes[..., :1])], -1))

    def _joined(self, pieces: Array) -> Array:
        """Each piece, longest first, gathers those that continue it."""
        lengths, middles = norm(pieces[:, 1] - pieces[:, 0]), unit(pieces.sum(1))
        normals = unit(cross(pieces[:, 0], pieces[:, 1]))
        aside = (
            np.abs(normals @ pieces.reshape(-1, 3).T).reshape(len(pieces), len(pieces), 2).max(2, initial=0)
        )
        away = norm(middles[:, None] - middles)
        # A short piece points only roughly, and only a long one is believed across a wide gap.
        continues = aside < self.pixel * _ASIDE * (1 + np.minimum(away / lengths[:, None], 2))
        continues &= (np.abs(normals @ normals.T) > 0.995) & (away < 3 * (lengths[:, None] + lengths))
        free, lines, supports = np.ones(len(pieces), bool), list[Array](), []
        for index in range(len(pieces)):
            if not free[index]:
                continue
            members, line = np.flatnonzero(continues[index] & free), pieces[index]
            if len(members) > 1:
                members, line = self._line_through(pieces, lengths, members)
            free[members] = False
            if lengths[members].sum() > _SHORTEST_LINE * self.pixel:
                lines.append(line)
                supports.append(lengths[members].sum())
        return np.reshape(lines, (-1, 2, 3))[np.argsort(supports)[::-1][:_MOST_LINES]]

    def _line_through(self, pieces: Array, lengths: Array, members: Array) -> tuple[Array, Array]:
        for _ in range(2):
            rays = (pieces[members] * lengths[members, None, None]).reshape(-1, 3)
            normal, along, middle = np.linalg.eigh(rays.T @ rays)[1].T
            close = np.abs(pieces[members] @ normal).max(1) < _ASIDE * self.pixel
            if close[1:].all():
                break
            members = members[close | (members == members[0])]
        rays = pieces[members].reshape(-1, 3)
        places = rays @ along / np.abs(rays @ middle)
        ends = rays[[places.argmin(), places.argmax()]]
        return members, unit(ends - dot(ends, normal)[:, None] * normal)


def _field_of_view(camera: Camera) -> tuple[Array, Array]:
    """The least slopes of its rays, across and down, and their spans."""
    shares = np.stack(np.meshgrid(*[np.linspace(0, 1, 9)] * 2), -1).reshape(-1, 2)
    rays = camera.unproject(shares * [camera.width - 1, camera.height - 1])
    slopes = (rays[:, :2] / np.maximum(rays[:, 2:], 1e-3)).clip(-_WIDEST, _WIDEST)
    slopes = np.where(np.isnan(slopes), _WIDEST * np.sign(shares - 0.5), slopes)
    return slopes.min(0), np.ptp(slopes, axis=0)
