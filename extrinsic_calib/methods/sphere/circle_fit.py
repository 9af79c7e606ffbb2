"""Fits a ball's outline to sub-pixel edges, found along spokes on the spherical screen."""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from extrinsic_calib.estimation.ransac import ransac
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array, frame_about, norm, robust_sigma, unit
from extrinsic_calib.methods.sphere.circle_search import SMALLEST, Cone

PLAIN_VIEW = 0.75  # of the outline; with that much there is no need to look further
_LEAST_VISIBLE = 0.4  # of the outline, inside the image
_LEAST_COMPLETE = 0.5  # filter (b) of the paper's Sec. III-A: inliers over the most that there could be
_MOST_CLUTTER = 0.6  # its filter (c): outliers over inliers
_ROUNDNESS = 0.012  # how far a real ball's outline strays from a circle, in radii
_FAINTEST = 0.8  # grey levels per step across an edge
_EDGE_WIDTH = np.arange(-3, 4)
_SIDES = np.array([[1, 1, 0.9, 0.5, 0.1, 0, 0], [0, 0, 0.1, 0.5, 0.9, 1, 1]])
_COARSE_REACH, _FINE_REACH = 0.25, 0.09  # radii to either side of a cone in which RANSAC looks
_LARGE_RADIUS = 70  # pixels, above which a doubtful outline gets the fine search too
_COARSE_SPOKES = 64
_INLIER_STEPS = 1.3  # RANSAC's threshold
_BATCH, _BATCHES = 48, 3  # RANSAC's hypotheses in a batch, and its most batches
_LARGEST_CHANGE = 0.7  # radii by which RANSAC may move a cone
_IRLS_ROUNDS, _TUKEY_WIDTH = 4, 4.7  # the width is in sigmas
_SETTLED, _MOST_POLISHES = 0.05, 4  # the first is in steps
_CLUTTER_STRENGTH = 0.6  # of the chosen edge's, above which another on its spoke counts as clutter
_LARGEST_SIGMA = 0.05  # radii of uncertainty in a fitted circle


@dataclass(frozen=True, eq=False)
class Outline:
    """A fitted circle. `covariance` and `by_focal` are of its two tilts (see `frame_about`) and angle."""

    cone: Cone
    covariance: Array
    by_focal: Array
    completeness: float
    correction: float  # steps, of a pixel or more, by which the fit moved the cone it was given


@cache
def _harmonics(count: int) -> Array:
    """How each spoke's edge moves when the cone tilts either way or widens."""
    turn = np.arange(count) * 2 * np.pi / count
    return np.stack([np.cos(turn), np.sin(turn), np.ones(count)], 1)


class _Spokes:
    """The image around a cone, resampled as [spoke, step outwards], and its edges."""

    def __init__(self, pixels: Array, camera: Camera, cone: Cone, count: int, step: float, reach: int):
        """`step` is in pixels; the spokes run `reach` steps to either side of the cone."""
        self.cone, self.harmonics, self.axes = cone, _harmonics(count), frame_about(cone.axis)
        self.step = step / camera.focal
        across = self.harmonics[:, :2] @ self.axes[:2]
        angles = cone.angle + np.array([0, self.step])[:, None, None]
        self.on, beyond = camera.project(np.cos(angles) * cone.axis + np.sin(angles) * across)
        self.outwards = beyond - self.on
        self.offsets = np.arange(-reach - 4, reach + 5)
        x, y = self.on.T[..., None] + self.outwards.T[..., None] * self.offsets
        where = cv2.merge([x, y])
        self.visible = camera.contains(where[:, :: len(self.offsets) - 1]).all(1)
        if self.visible.mean() >= _LEAST_VISIBLE:
            where[~self.visible] = where[self.visible.argmax()]
            self._find_edges(_sample(pixels, where, step))

    def _find_edges(self, profile: Array) -> None:
        """Marks the maxima of the gradient along each spoke that are mostly radial and above the noise."""
        slope = cv2.Sobel(profile, -1, 1, 0, scale=1 / 8)
        along = cv2.Sobel(profile, -1, 0, 1, scale=1 / 8)
        self.slope = slope.reshape(*profile.shape[:2], -1)
        self.strength, tangential = (
            np.abs(each) if each.ndim == 2 else norm(each) for each in (slope, along)
        )
        spacing = self.cone.angle * 2 * np.pi / len(profile) / self.step
        facing = self.strength * spacing > 2 * tangential
        # Most of the band is not on an edge, so its median shows the noise.
        self.noise = max(0.8 * robust_sigma(self.strength[self.visible][::2]), 0.2)
        ridge = self.strength >= cv2.dilate(self.strength, np.ones((1, 3)))
        self.edges = ridge & facing & (self.strength > max(2 * self.noise, _FAINTEST))
        self.edges[~self.visible] = self.edges[:, :4] = self.edges[:, -4:] = False

    def centroids(self, spoke: Array, index: Array) -> Array:
        """Each edge point's position in steps from the cone: its gradient's centroid, in a soft window."""
        near = self.slope[spoke[:, None], index[:, None] + _EDGE_WIDTH]
        signed = np.einsum("nkc,nc->nk", near, near[:, 3])
        # Shading runs up to the outline from one side only, and would pull the centre that way.
        ramps = np.minimum(signed[:, [0, -1]], 0.5 * signed[:, 3:4])
        signed = np.maximum(signed - ramps @ _SIDES, 1e-9)
        position = np.zeros(len(spoke))
        for _ in range(3):
            weights = signed * (2.5 - np.abs(_EDGE_WIDTH - position[:, None])).clip(0, 1)
            position = (weights @ _EDGE_WIDTH / weights.sum(1)).clip(-1, 1)
        return np.asarray(self.offsets[index] + position)

    def moved(self, change: Array) -> Cone:
        """The cone after a change of its two tilts and its angle, in steps."""
        tilt = change[:2] * self.step
        return Cone(unit(self.cone.axis + tilt @ self.axes[:2]), self.cone.angle + change[2] * self.step)


def _sample(pixels: Array, where: Array, step: float) -> Array:
    """The image at these pixels, blurred first if steps of this size would alias."""
    flat = where[:, [0, -1]].reshape(-1, 2)
    low, high = np.maximum(flat.min(0) - 3 * step, 0).astype(int), (flat.max(0) + 3 * step).astype(int)
    patch: Array = pixels[low[1] : high[1] + 2, low[0] : high[0] + 2].astype(np.float32)
    if step > 1.3:
        patch = cv2.blur(patch, (int(step) | 1,) * 2)
    map_ = cv2.subtract(where, (*low.tolist(), 0, 0), dtype=cv2.CV_32F)  # type: ignore[call-overload]
    return np.asarray(cv2.remap(patch, map_, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE))


def find_outline(pixels: Array, camera: Camera, cone: Cone, rng: np.random.Generator) -> Outline | None:
    """The outline within a quarter of a radius of a rough cone, from coarse to fine."""
    nearer = _capture(pixels, camera, cone, _COARSE_REACH, rng)
    outline = polish(pixels, camera, nearer) if nearer else None
    plain = outline and outline.completeness > PLAIN_VIEW and outline.correction < 1
    # On a large ball, shading can pass for the outline.
    if nearer and not plain and nearer.angle * camera.focal > _LARGE_RADIUS:
        nearer = _capture(pixels, camera, nearer, _FINE_REACH, rng)
        outline = polish(pixels, camera, nearer) if nearer else None
    if outline and outline.correction > 1:
        return polish(pixels, camera, outline.cone)
    return outline


def settled(pixels: Array, camera: Camera, outline: Outline) -> Outline:
    """Polishes until the outline stays put. Until then it depends on where RANSAC happened to start it."""
    for _ in range(_MOST_POLISHES):
        if outline.correction < _SETTLED or (next_one := polish(pixels, camera, outline.cone)) is None:
            break
        outline = next_one
    return outline


def _capture(
    pixels: Array, camera: Camera, cone: Cone, reach: float, rng: np.random.Generator
) -> Cone | None:
    """By RANSAC, the best circle within `reach` radii of a rough one, to about a tenth of that."""
    radius = cone.angle * camera.focal
    step = max(1.0, reach * radius / 10)
    spokes = _Spokes(pixels, camera, cone, _COARSE_SPOKES, step, int(max(reach * radius / step, 3)))
    if spokes.visible.mean() < _LEAST_VISIBLE:
        return None
    strength = spokes.strength * spokes.edges
    spoke, index = np.nonzero((strength > 0) & (strength >= 0.5 * strength.max(1, keepdims=True)))
    rows, positions = spokes.harmonics[spoke], spokes.offsets[index].astype(float)
    # An off-centre circle also bows inwards, by the square of its offset.
    bow = spokes.step / (2 * cone.angle)

    def residuals(changes: Array) -> Array:
        sideways = changes[:, :1] * rows[:, 1] - changes[:, 1:2] * rows[:, 0]
        return np.asarray((changes @ rows.T - bow * sideways**2 - positions) / _INLIER_STEPS)

    def propose(samples: Array) -> Array:
        # Cramer's rule: two edges on one spoke give NaN, where a solver would raise.
        x, y, v = (each[samples[:, 1:]] - each[samples[:, :1]] for each in (*rows.T[:2], positions))
        determinant = x[:, 0] * y[:, 1] - x[:, 1] * y[:, 0]
        a = (v[:, 0] * y[:, 1] - v[:, 1] * y[:, 0]) / determinant
        b = (x[:, 0] * v[:, 1] - x[:, 1] * v[:, 0]) / determinant
        first = samples[:, 0]
        return np.array([a, b, positions[first] - a * rows[first, 0] - b * rows[first, 1]]).T

    found = ransac(len(spoke), 3, propose, residuals, rng, _BATCH, _BATCHES)
    if found is None or found.inliers.sum() < 0.7 * _LEAST_COMPLETE * spokes.visible.sum():
        return None
    remaining = _INLIER_STEPS * residuals(found.model[None])[0, found.inliers]
    change = found.model - np.linalg.lstsq(rows[found.inliers], remaining, rcond=None)[0]
    return spokes.moved(change) if np.abs(change).max() * spokes.step < _LARGEST_CHANGE * cone.angle else None


def polish(pixels: Array, camera: Camera, cone: Cone) -> Outline | None:
    """The outline near a cone that is right to about a pixel, if it passes the filters."""
    radius = cone.angle * camera.focal
    step = max(1.0, radius / 110)
    tolerance = max(0.8, _ROUNDNESS * radius / step)
    count = int(np.clip(2 * np.pi * radius / 1.5, 32, 128))
    spokes = _Spokes(pixels, camera, cone, count, step, int(3 + 1.5 * tolerance))
    possible = spokes.visible.sum()
    if possible < _LEAST_VISIBLE * count:
        return None
    nearness = np.exp(-0.5 * (spokes.offsets / (2 * tolerance)) ** 2)
    spoke = np.flatnonzero(spokes.edges.any(1))
    if len(spoke) < _LEAST_COMPLETE * possible:
        return None
    index = (spokes.strength * spokes.edges * nearness)[spoke].argmax(1)
    positions, strength = spokes.centroids(spoke, index), spokes.strength[spoke, index]
    rows = spokes.harmonics[spoke]

    # A faint edge is located less precisely, and the ball's roundness limits even the sharpest.
    relative = np.hypot(spokes.noise / strength, 0.05 + 0.002 * radius / step)
    relative *= 1.4826 / robust_sigma(relative)  # a median of 1
    change, scale = np.zeros(3), tolerance / 2
    for _ in range(_IRLS_ROUNDS):  # iteratively reweighted least squares, with Tukey's biweight
        sizes = (positions - rows @ change) / (relative * scale * _TUKEY_WIDTH)
        weights = np.maximum(1 - sizes**2, 0) ** 2 / relative**2
        information = (rows.T * weights) @ rows + 1e-9 * np.eye(3)
        change = np.linalg.solve(information, rows.T @ (weights * positions))
        residuals = positions - rows @ change
        scale = min(max(robust_sigma(residuals / relative), 0.02), tolerance / 2)

    inliers = np.abs(residuals) < tolerance
    completeness = inliers.sum() / possible
    others = spokes.edges[spoke] & (spokes.strength[spoke] > _CLUTTER_STRENGTH * strength[:, None])
    clutter = others.sum() - inliers.sum()
    least = _LEAST_COMPLETE + 0.3 * (SMALLEST / radius) ** 2  # texture forms small arcs by chance
    if completeness < least or clutter > _MOST_CLUTTER * inliers.sum():
        return None
    covariance = np.linalg.inv(information) * (scale * spokes.step) ** 2
    covariance *= _spokes_per_independent_edge(residuals * np.sqrt(weights))
    if np.trace(covariance) > (_LARGEST_SIGMA * cone.angle) ** 2:  # too short an arc to fix a circle
        return None

    # The Jacobian by the focal length: a longer one brings each edge point's ray nearer the optical axis.
    drift = spokes.on[spoke] - (camera.cx, camera.cy)
    normal = (spokes.on[(spoke + 1) % count] - spokes.on[spoke - 1])[:, ::-1] * (1, -1)
    shift = -np.sum(drift * normal, 1) / np.sum(spokes.outwards[spoke] * normal, 1) * spokes.step
    by_focal = np.linalg.solve(information, rows.T @ (weights * np.nan_to_num(shift)))
    return Outline(spokes.moved(change), covariance, by_focal, float(completeness), float(norm(change)))


def _spokes_per_independent_edge(residuals: Array) -> float:
    """The factor on the covariance for correlated residuals: their autocorrelation, summed over lags.

    Neighbouring spokes share pixels, background and dents, so they are not independent.
    """
    reach = max(len(residuals) // 16 - 1, 1)
    neighbours = np.convolve(residuals, np.ones(2 * reach + 1), "same")
    return max(float(residuals @ neighbours) / max(float(residuals @ residuals), 1e-12), 2.0)
