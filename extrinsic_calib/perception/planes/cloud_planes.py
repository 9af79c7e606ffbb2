"""Finds the large planes in a cloud, by sequential RANSAC."""

import numpy as np

from extrinsic_calib.geometry.fits import principal_axes
from extrinsic_calib.geometry.vectors import Array, cross, dot, norm, robust_sigma, unit
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.measurement import Cloud
from extrinsic_calib.perception.planes.patch_fit import fit_patches

_MOST_POINTS, _SCORED = 8000, 1200  # points that are fitted, and those of them that RANSAC scores
_TRIES, _MOST_PLANES = 250, 10
_BAND = 0.04  # metres from a plane, for a point to be an inlier
_FEWEST_POINTS = 40  # in a patch
_NARROWEST = 0.08  # metres of standard deviation across a patch
_LONGEST = 0.03  # seconds of a sweep in one patch, so that the motion within it is steady
_BAND_SIGMAS = 3.5  # the band of a refitted plane
_REFITS = 3
_CLEAR_OF_OTHERS = 3  # bands along its beam between a point's plane and any other
_CLAIMED = 1.5  # bands within which a plane takes points from later ones
_GRAZING = 0.15  # the least cosine between the beam and a sample's normal
_FEWEST_INLIERS = 12  # of the scored points, for a plane
_POINTS_PER_INLIER = 60  # and at least one in this many


def plane_rows(cloud: Cloud) -> Array:
    """Support points of each plane. One that the sweep took long to cross comes as several patches."""
    if len(cloud.points) < 3 * _FEWEST_POINTS:
        return table.nothing()
    rng = np.random.default_rng(0)
    chosen = rng.permutation(len(cloud.points))[:_MOST_POINTS]
    points, ranges = cloud.points[chosen].astype(float), cloud.ranges[chosen].astype(float)
    times = np.zeros(len(chosen)) if cloud.times is None else cloud.times[chosen]
    planes = [_refined(points, plane) for plane in rough_planes(points[:_SCORED], rng)]
    if not planes:
        return table.nothing()
    # A point is used only if its beam meets one plane well before any other that it is near.
    inverses, bands = np.array([plane for plane, _ in planes]), np.array([band for _, band in planes])
    on = np.abs(points @ inverses.T - 1) / norm(inverses) < bands
    with np.errstate(divide="ignore"):
        meets = ranges[:, None] / (points @ inverses.T)
    parts = []
    for index in range(len(planes)):
        own = np.flatnonzero(on[:, index])
        others = np.abs(np.delete(meets[own], index, 1) - meets[own, index, None])
        own = own[(others > _CLEAR_OF_OTHERS * bands[index]).all(1)]
        if len(own):
            slot = (times[own] - times[own].min()) // _LONGEST
            parts += [part for each in np.unique(slot) if _is_wide(points[part := own[slot == each]])]
    if not parts:
        return table.nothing()
    order, starts = np.concatenate(parts), np.cumsum([0, *map(len, parts[:-1])])
    return fit_patches(points[order] / ranges[order, None], ranges[order], starts).support_rows(times[order])


def rough_planes(points: Array, rng: np.random.Generator) -> list[Array]:
    """By RANSAC on samples of nearby points. Each plane is the vector `a` for which `a . point` is 1."""
    firsts = points[rng.integers(0, len(points), _TRIES)]
    away = (points**2).sum(1) - 2 * firsts @ points.T
    nearby = np.argpartition(away, len(points) // 20, 1)[:, : len(points) // 20]
    b, c = points[nearby[np.arange(_TRIES), rng.integers(0, nearby.shape[1], (2, _TRIES))]]
    normals = unit(cross(b - firsts, c - firsts))
    distances = dot(normals, firsts)
    facing = np.abs(distances) > _GRAZING * norm(
        firsts
    )  # a plane that holds the beams fits any one scan line
    normals, distances = normals[facing], distances[facing]
    near = np.abs(normals @ points.T - distances[:, None]) < _BAND
    planes: list[Array] = []
    while (
        len(near)
        and len(planes) < _MOST_PLANES
        and near.sum(1).max() >= max(len(points) / _POINTS_PER_INLIER, _FEWEST_INLIERS)
    ):
        best = int(near.sum(1).argmax())
        plane, band = _refined(points, normals[best] / distances[best])
        taken = np.abs(points @ plane - 1) / norm(plane) < _CLAIMED * band
        if np.sum(taken & near[best]) > near[best].sum() / 2 and _is_wide(points[near[best]], 0):
            planes.append(plane)
        near[:, taken | near[best]] = False
    return planes


def _refined(points: Array, plane: Array) -> tuple[Array, float]:
    """The plane refitted to its inliers, and their band, which adapts to the noise."""
    band = _BAND
    for _ in range(_REFITS):
        own = points[np.abs(points @ plane - 1) / norm(plane) < band]
        if len(own) < 4:
            break
        normal = principal_axes(own)[1][2]
        distance = normal @ own.mean(0)
        plane = normal / (distance if abs(distance) > 1e-3 else 1e-3)
        band = float(np.clip(_BAND_SIGMAS * robust_sigma(own @ normal - distance), _BAND / 2, 3 * _BAND))
    return plane, band


def _is_wide(points: Array, fewest: int = _FEWEST_POINTS) -> bool:
    return len(points) >= max(fewest, 4) and bool(principal_axes(points)[0][1] > _NARROWEST)
