"""Finds flat, free-standing patches of about the board's size in a cloud or a scan."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from extrinsic_calib.geometry.scan_lines import scan_lines
from extrinsic_calib.geometry.vectors import Array, cross, dot, frame_about, norm, robust_sigma, unit
from extrinsic_calib.methods.board.edge_points import find_edge_points
from extrinsic_calib.methods.board.intensity_steps import find_steps
from extrinsic_calib.methods.board.white_returns import white_returns
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.measurement import Cloud
from extrinsic_calib.perception.planes.patch_fit import fit_patches

# How far from its plane a return may be, before the sensor's noise widens that. Black squares can jump by
# several centimetres, but a small board would then take in the hands and the table beside it.
_BAND_SHARE, _THINNEST_BAND, _BAND = 0.125, 0.015, 0.07  # of the board's short side, and metres
_TRIES, _MOST_SEEDS = 40, 40  # RANSAC samples for a seed, and seeds grown in a search
_FEWEST = {2: 8, 3: 24}  # points, on a scan's patch and on a cloud's
_ROUNDEST = 1.7  # per metre; a person's trunk curves more
_SEAM = 0.02  # seconds between neighbouring points that show the start and the end of a sweep
_REACH = 1.3  # diagonals from its seed within which a patch lies
_CORE = 0.7  # short sides from the seed within which the plane is first fitted
_CONVERGED = 0.9995  # the cosine between the normals of two rounds
_WIDEST = 0.5  # diagonals, for the standard deviation along a patch's longest axis
_SHORTEST = 0.1  # short sides, for the same
_NARROWEST = 0.07  # short sides, for that across it
_GRAZING = 0.2  # the least cosine between the beam and a patch's normal
_GRAZING_SAMPLE = 0.15  # the same, for a RANSAC sample
_LEAST_UNOCCLUDED = 0.3  # of the edge points
_SEAM_SHARE = 0.7  # of a patch's duration, that the gap at a seam must also exceed
_BAND_SIGMAS = 3.5  # to which a noisy patch widens the band


@dataclass(frozen=True, eq=False)
class Patch:
    """One detection: a flat piece that may be the board. `rows` hold its support points and edge points."""

    centre: Array
    normal: Array
    rows: Array


class PatchFinder:
    """Region growing from seeds.

    `half` is half the size of the squares together. `size` is 2 for scans and 3 for clouds.
    """

    def __init__(self, half: Array, size: int) -> None:
        self._short, self._diagonal = 2 * float(half.min()), 2 * float(norm(half))
        self._size, self._band = size, float(np.clip(_BAND_SHARE * self._short, _THINNEST_BAND, _BAND))
        self._rng = np.random.default_rng(0)

    def search(self, cloud: Cloud, seeds: Array, known: list[Patch]) -> list[Patch]:
        """Patches other than the known ones, in the order of their seeds."""
        found: list[Patch] = []
        for patch in known:
            seeds = seeds[norm(seeds - patch.centre) > self._diagonal / 2]
        for _ in range(_MOST_SEEDS):
            if not len(seeds):
                break
            new = self.grow(cloud, seeds[0])
            if new and all(norm(new.centre - each.centre) > self._short / 2 for each in [*known, *found]):
                found.append(new)
                seeds = np.vstack([seeds[:1], seeds[norm(seeds - new.centre) > self._diagonal / 2]])
            seeds = seeds[norm(seeds - seeds[0]) > self._short / 2]
        return found

    def grow(self, cloud: Cloud, seed: Array, with_outline: bool = True) -> Patch | None:
        """The patch that most points near the seed are on, if it could be the board."""
        distance, size = max(float(norm(seed)), 1e-3), self._size
        cosine = np.cos(
            np.arctan2(_REACH * self._diagonal, distance) * (1.4 if distance < 2 * self._diagonal else 1)
        )
        cone = np.flatnonzero(cloud.points @ (seed / distance).astype(np.float32) > cosine * cloud.ranges)
        points = cloud.points[cone].astype(float)
        away = norm(points - seed)
        core = points[away < _CORE * self._short]
        if len(core) < _FEWEST[size] * 2 // 3:
            return None
        normal, middle, band = self._plane_among(core[:: len(core) // 150 + 1])
        for _ in range(2):
            arms = points - middle
            on = np.flatnonzero((np.abs(arms @ normal) < band) & (away < _REACH * self._diagonal))
            on = on[self._connected(arms[on], normal)] if len(on) >= _FEWEST[size] else on
            if len(on) < _FEWEST[size]:
                return None
            rough, (normal, middle, spreads) = normal, self._plane_of(points[on])
            if rough @ normal > _CONVERGED:
                break
        if (
            spreads[0] > _WIDEST * self._diagonal
            or spreads[size - 2] < _NARROWEST * self._short
            or spreads[0] < _SHORTEST * self._short
        ):
            return None
        if abs(normal @ unit(middle)) < _GRAZING or _bend(points[on] - middle, normal) > _ROUNDEST:
            return None
        if not with_outline:
            return self._measured(cloud, cone[on], on[:0], points[:0], 0.0, normal, float(normal @ middle))
        ring = None if cloud.ring is None else cloud.ring[cone]
        lines = np.zeros(len(cone), int) if size == 2 else scan_lines(points, ring)
        on, edge_points, edge_rays, step, unoccluded = find_edge_points(
            points, lines, on, (points - middle) @ normal < -band
        )
        if unoccluded < _LEAST_UNOCCLUDED or len(on) < _FEWEST[size]:
            return None
        patch = self._measured(
            cloud, cone[on], cone[edge_points], edge_rays, step, normal, float(normal @ middle)
        )
        if patch is None or lines is None or cloud.intensity is None:
            return patch
        before, rays, rises = find_steps(points[on], lines[on], cloud.intensity[cone[on]], step)
        delays = 0.0 if cloud.times is None else cloud.times[cone[on[before]]]
        spots = rays * norm(points[on[before]])[:, None]
        steps = table.rows(table.STEP, spots, 0, max(step, 1e-6), delays, np.outer(rises, (1, 0)))
        return replace(patch, rows=np.concatenate([patch.rows, steps]))

    def _measured(
        self,
        cloud: Cloud,
        on: Array,
        edge_points: Array,
        edge_rays: Array,
        step: float,
        normal: Array,
        plane: float,
    ) -> Patch | None:
        """Fits the patch to its white returns. Of one that the sweep's seam cuts, the larger part is used."""
        times = np.zeros(len(cloud.points), np.float32) if cloud.times is None else cloud.times
        ordered = np.sort(times[on])
        gaps = np.diff(ordered)
        if gaps.max() > max(
            _SEAM, _SEAM_SHARE * (ordered[-1] - ordered[0])
        ):  # the two parts are a sweep apart
            seam = ordered[gaps.argmax()]
            later = gaps.argmax() < len(gaps) / 2
            edge_rays, edge_points = (
                each[(times[edge_points] > seam) == later] for each in (edge_rays, edge_points)
            )
            on = on[(times[on] > seam) == later]
        ranges = cloud.ranges[on].astype(float)
        rays = cloud.points[on, : self._size] / ranges[:, None]
        white, ranges = white_returns(rays, ranges, None if cloud.intensity is None else cloud.intensity[on])
        fit = fit_patches(rays[white], ranges, np.zeros(1, int))
        supports = fit.support_rows(times[on[white]])
        edge_ranges = 1 / np.maximum(edge_rays[:, : self._size] @ fit.planes[0], 1e-3)
        edge_rows = table.rows(
            table.EDGE_POINT, edge_rays * edge_ranges[:, None], 0, max(step, 1e-6), times[edge_points]
        )
        if np.abs(supports[:, table.POINT] @ normal - plane).max() > 2 * _BAND:
            return None
        rows = [supports, edge_rows]
        if cloud.ring is not None and self._size == 3:
            rows.append(fit.beam_rows(ranges, cloud.ring[on[white]]))
        return Patch(supports[:, table.POINT].mean(0), normal, np.concatenate(rows))

    def _plane_among(self, points: Array) -> tuple[Array, Array, float]:
        """By MSAC: a normal, a point, and how far from the plane its points may be."""
        a, b, c = points[self._rng.integers(0, len(points), (3, _TRIES))]
        normals = unit(cross(b - a, c - a if self._size == 3 else np.array([0.0, 0.0, 1.0])))
        residuals = np.abs(normals @ points.T - dot(normals, a)[:, None])
        # A plane that holds the beams fits any one scan line.
        facing = np.abs(dot(normals, unit(a)))
        best = np.argmin(
            np.minimum(residuals / np.maximum(facing, 1e-9)[:, None], self._band).sum(1)
            + 1e3 * (facing < _GRAZING_SAMPLE)
        )
        normal, middle, _ = self._plane_of(points[residuals[best] < self._band])
        return (
            normal,
            middle,
            float(np.clip(_BAND_SIGMAS * robust_sigma((points - middle) @ normal), self._band, 2 * _BAND)),
        )

    def _plane_of(self, points: Array) -> tuple[Array, Array, Array]:
        """The normal, away from the sensor; the mean; and the spreads, widest first."""
        middle = points.sum(0) / len(points)
        arms = (points - middle)[:, : self._size]
        variances, axes = np.linalg.eigh(arms.T @ arms / len(points))
        normal = np.eye(3, self._size) @ axes[:, 0]
        return normal if normal @ middle > 0 else -normal, middle, np.sqrt(np.abs(variances[::-1]))

    def _connected(self, arms: Array, normal: Array) -> Array:
        """Which points are in the grid's connected component that is nearest to the origin."""
        cell = self._short / (3 if self._size == 3 else 7)
        cells = np.floor(arms @ frame_about(normal)[:2].T / cell).astype(int)
        column, row = (cells - cells.min(0)).T
        picture = np.zeros((row.max() + 1, column.max() + 1), np.uint8)
        picture[row, column] = 1
        labels = cv2.connectedComponents(picture)[1][row, column]
        return np.asarray(labels == labels[norm(arms).argmin()])


def _bend(arms: Array, normal: Array) -> float:
    """A lower bound on the curvature along the scan lines, per metre: a parabola's, less two sigmas."""
    squares = (arms @ unit(np.array([-normal[1], normal[0], 0.0]))) ** 2
    squares, heights = squares - squares.sum() / len(arms), arms @ normal
    weight = squares @ squares + 1e-12
    return float(2 * (abs(squares @ heights) - 2 * np.sqrt(heights @ heights / len(arms) * weight)) / weight)
