"""Tells which of two lenses a camera's images were taken through: the one that makes their edges straight.

This is the plumb-line test. Edges that are curved in the scene are straight through neither, and have no say.
"""

import math
from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array, norm, unit

_WIDEST = 1000  # pixels across, to which an image is shrunk; the other sizes are in those pixels
_CANNY = (20, 50)
_SHORTEST, _TRIM = 60, 4  # of an edge, and what is cut from its ends
_BENDS = (2.0, 6.0)  # by which an edge may leave its chord before it is split; each is tried
_POINTS, _MOST_EDGES = 24, 150  # on each edge, and in each image
_SMOOTH = 0.35  # the scatter of an edge about a parabola
_DISTINCT = 0.5  # between an edge's sagittas through the two lenses, for it to have a say
_STRAIGHT = 0.25  # of that difference, for a lens to get its vote
FEWEST_VOTES, _MAJORITY = 4, 0.85


class Edges:
    """The long smooth edges of a few images. Those of another size than the first are passed over."""

    def __init__(self, images: Sequence[Array]) -> None:
        self._scale = min(_WIDEST / max(images[0].shape), 1.0) if images else 1.0
        self._shape = images[0].shape if images else (0, 0)
        # An edge that stays where it is from image to image has one vote.
        found = {
            (edge[_POINTS // 2] // _SHORTEST).tobytes() + _heading(edge): edge
            for image in images
            if image.shape == self._shape
            for edge in _edges(cv2.resize(image, None, None, self._scale, self._scale, cv2.INTER_AREA))
        }
        self._pixels = (np.reshape(list(found.values()), (-1, _POINTS, 2)) + 0.5) / self._scale - 0.5

    def straighter(self, a: Camera, b: Camera, fewest: int = FEWEST_VOTES) -> Camera | None:
        """None if the edges do not tell."""
        votes = self.votes(a, b)
        if max(votes) < max(fewest, _MAJORITY * sum(votes)):
            return None
        return a if votes[0] > votes[1] else b

    def votes(self, a: Camera, b: Camera) -> list[int]:
        if not len(self._pixels) or any((each.height, each.width) != self._shape for each in (a, b)):
            return [0, 0]
        sagittas = np.array([self._sagittas(each) for each in (a, b)])
        apart = np.abs(sagittas[0] - sagittas[1])
        return [int(np.sum((apart > _DISTINCT) & (np.abs(each) < _STRAIGHT * apart))) for each in sagittas]

    def _sagittas(self, lens: Camera) -> Array:
        """How far each edge bows out of the plane through its ends and the lens. NaN if it is not smooth."""
        rays = lens.unproject(self._pixels.reshape(-1, 2)).reshape(-1, _POINTS, 3)
        chords = rays[:, -1] - rays[:, 0]
        length = norm(self._pixels[:, -1] - self._pixels[:, 0]) * self._scale
        across = np.einsum("epi,ei->ep", rays, unit(np.cross(rays[:, 0], rays[:, -1])))
        across *= (length / norm(chords))[:, None]
        powers = np.vander(np.linspace(-1, 1, _POINTS), 3)
        parabolas = across @ np.linalg.pinv(powers).T
        return np.where(np.std(across - parabolas @ powers.T, 1) < _SMOOTH, parabolas[:, 0], np.nan)


def _heading(edge: Array) -> bytes:
    return bytes([int(np.ptp(edge, axis=0).argmax())])


def _edges(grey: Array) -> list[Array]:
    """Points [point, 2] along each, with the longest last."""
    smooth = cv2.GaussianBlur(grey, (0, 0), 1.0)
    slopes = [cv2.Sobel(smooth, cv2.CV_16S, *order) for order in ((1, 0), (0, 1))]
    contours = cv2.findContours(
        cv2.Canny(slopes[0], slopes[1], *_CANNY, L2gradient=True), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE
    )[0]
    pieces = [piece for each in contours if _is_long(each) for piece in _pieces(each)]
    return list(_refined(sorted(pieces, key=len)[-_MOST_EDGES:], np.array(slopes)))


def _is_long(contour: Array) -> bool:
    return len(contour) > _SHORTEST and math.hypot(*cv2.boundingRect(contour)[2:]) > _SHORTEST


def _pieces(contour: Array) -> Iterator[Array]:
    """Split at its corners, by the Douglas-Peucker algorithm."""
    points = contour[:, 0]
    for bend in _BENDS:
        corners = cv2.approxPolyDP(contour, bend, True)[:, 0].tolist()
        if not any(
            math.dist(a, b) > _SHORTEST for a, b in zip(corners, corners[1:] + corners[:1], strict=True)
        ):
            continue
        keys = points[:, 0] * 2 * _WIDEST + points[:, 1]
        cuts = np.flatnonzero(np.isin(keys, [x * 2 * _WIDEST + y for x, y in corners]))
        starts, ends = np.append(0, cuts), np.append(cuts, len(points) - 1)
        long = norm((points[ends] - points[starts]).astype(float)) > _SHORTEST
        yield from (points[a + _TRIM : b - _TRIM] for a, b in zip(starts[long], ends[long], strict=True))


def _refined(pieces: Sequence[Array], slopes: Array) -> Array:
    """To a part of a pixel, by a parabola through the gradient across each."""
    shares = np.linspace(0, 1, _POINTS)
    points = np.array([each[((len(each) - 1) * shares).round().astype(int)] for each in pieces], int)
    points = points.reshape(-1, _POINTS, 2)
    axis = np.ptp(points, axis=1).argmin(1)[:, None]
    step, limit = np.eye(2, dtype=int)[axis], np.array(slopes.shape[:0:-1]) - 1
    beside = ((points + side * step).clip(0, limit) for side in (-1, 0, 1))
    before, at, after = (np.abs(slopes[axis, each[..., 1], each[..., 0]].astype(float)) for each in beside)
    shift = (after - before) / (2 * np.maximum(2 * at - before - after, 1e-9))
    return np.asarray(points + shift.clip(-1, 1)[..., None] * step)
