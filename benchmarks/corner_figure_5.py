"""Repeats Fig. 5 of Briales and Gonzalez-Jimenez: the two minimal solutions, with no refinement.

As in the paper, rigs are within 45 degrees and 50 cm on every axis, the noise is k times 1 px and 30 mm,
the corner is three squares of 1.5 m and the board is one, of 8 by 8. The corner takes one view and one
more line, the farthest from the vertex in three more views; the board takes three views, and a fourth to
choose among their solutions. The paper leaves the rest open.
Here the camera is 1.5 to 3.5 m away, each edge is seen at 16 points, so that the corner has as many as
the board, and each plane must return 30 beams.
"""

import argparse

import numpy as np

from extrinsic_calib.estimation.planar.correspondences import Correspondences
from extrinsic_calib.estimation.planar.hypotheses import Hypotheses
from extrinsic_calib.estimation.planar.patches import Patches
from extrinsic_calib.estimation.range_errors import RangeErrors
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.plane_pose import pose_from
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.rotations import exp, nearest_rotation
from extrinsic_calib.geometry.vectors import cross, frame_about, norm, unit
from extrinsic_calib.methods.board.closed_form import from_three_views
from extrinsic_calib.methods.corner.minimal import corner_in_camera, finder_in_camera, finder_in_corner
from extrinsic_calib.model.checkerboard import Pattern
from extrinsic_calib.perception.planes.patch_fit import fit_patches
from extrinsic_calib.report.table import aligned
from extrinsic_calib.sim.scenarios import at

SIDE, LENS = 1.5, Camera(1024, 768, 800.0, 800.0, 511.5, 383.5)
BOARD = Pattern(7, 7, SIDE / 8).corners + np.array([SIDE / 2, SIDE / 2, 0])
EDGES = np.linspace(0, SIDE, 16)[:, None] * np.eye(3)[:, None]
ANGLES = np.radians(np.linspace(-135, 135, 1081))
BEAMS = np.column_stack([np.cos(ANGLES), np.sin(ANGLES), 0 * ANGLES])
SQUARES = [np.roll(np.eye(3), -1 - axis, 1) for axis in range(3)]  # columns: two sides, and the normal


def ranges_to(square, finder):
    """Each beam's range to a square, or NaN if it does not hit it."""
    to_square = np.linalg.inv(square)
    origin, beams = to_square @ finder.translation, BEAMS @ (to_square @ finder.rotation).T
    with np.errstate(all="ignore"):
        ranges = -origin[2] / beams[:, 2]
    spots = (origin + ranges[:, None] * beams)[:, :2]
    return np.where((ranges > 0) & (origin[2] > 0.2) & ((spots > 0) & (spots < SIDE)).all(1), ranges, np.nan)


def views_of(points, squares, mount, count, rng):
    """Poses of the camera from which it sees all the points, and the scan cuts every square."""
    found, middle = [], points.reshape(-1, 3).mean(0)
    for _ in range(40):
        outwards = rng.uniform(0.15, 1, (500, 3))
        outwards = unit(outwards if len(squares) == 3 else outwards * [2, 2, 1] + [-1.15, -1.15, 0.6])
        turns = exp(rng.uniform(-1, 1, (500, 3)) * [0.4, 0.5, 0]) @ exp(
            np.outer(rng.uniform(-3.2, 3.2, 500), [0, 0, 1])
        )
        cameras = Poses(
            frame_about(-outwards).transpose(0, 2, 1) @ turns,
            middle + outwards * rng.uniform(1.5, 3.5, (500, 1)),
        )
        seen = LENS.contains(LENS.project(cameras.inverse().apply(points.reshape(-1, 3)))).all(1)
        for index in np.flatnonzero(seen):
            finder = cameras.one(index) @ mount
            if all(np.isfinite(ranges_to(square, finder)).sum() >= 30 for square in squares):
                found.append(cameras.one(index))
            if len(found) == count:
                return found
    return None


def scanned(squares, finders, k, rng):
    """The segments fitted to each square's noisy returns."""
    ranges = [ranges_to(*pair) for pair in zip(squares, finders, strict=True)]
    hits = [np.isfinite(each) for each in ranges]
    exact = np.concatenate([each[hit] for each, hit in zip(ranges, hits, strict=True)])
    rays, starts = np.concatenate([BEAMS[hit, :2] for hit in hits]), np.cumsum([0, *map(np.sum, hits[:-1])])
    rows = fit_patches(rays, exact + rng.normal(0, 0.03 * k, len(exact)), starts).support_rows(None)
    points, number = rows[:, :3].reshape(-1, 2, 3), np.arange(len(squares))
    return Patches("laser", RangeErrors("laser"), number, number, number, points, 0 * points[..., 0], number)


def imaged(points, camera, k, rng):
    pixels = LENS.project(camera.inverse().apply(points))
    return pixels + rng.normal(0, k, pixels.shape)


def by_corner(mount, k, skew, rng):
    """The range finder's pose from the corner's minimal solution, or None if the rig gives no views."""
    across = cross(np.eye(3), rng.normal(size=(3, 3)))
    axes = (np.eye(3) + np.tan(skew / 3) * unit(across)).T
    axes = nearest_rotation(axes).T @ axes
    axes = np.eye(3) + (axes - np.eye(3)) * skew / max(
        np.arccos(np.diag(axes / norm(axes.T)).clip(max=1)).sum(), 1e-12
    )
    points, squares = EDGES @ axes.T, [axes @ each for each in SQUARES]
    cameras = views_of(points, squares, mount, 4, rng)
    if cameras is None:
        return None
    edges, scans = [], []
    for camera in cameras:
        rays = LENS.unproject(imaged(points, camera, k, rng))
        normals = np.linalg.eigh(rays.transpose(0, 2, 1) @ rays)[1][:, None, :, 0]
        edges.append(unit(rays - (rays * normals).sum(2, keepdims=True) * normals)[:, [4, -1]])
        patches = scanned(squares, [camera @ mount] * 3, k, rng)
        scans.append(finder_in_corner(patches.normals, patches.distances))
    rotation, vertex = corner_in_camera(edges[0])
    lines = unit(cross(*np.moveaxis(np.concatenate(edges[1:]), 1, 0)))
    extra, crossings = np.abs(lines @ vertex).argmax(), np.concatenate([each[1] for each in scans[1:]])
    return finder_in_camera(rotation, vertex, scans[0][0], lines[extra], crossings[extra])


def by_board(mount, k, _, rng):
    """The same from the board's minimal solution."""
    cameras = views_of(BOARD, [np.eye(3)], mount, 4, rng)
    if cameras is None:
        return None
    boards = Poses.joined(
        [Poses.of(pose_from(LENS, BOARD, imaged(BOARD, camera, k, rng))) for camera in cameras]
    )
    flip = Poses(np.diag([1.0, -1, -1]), np.zeros(3))  # the solver has z go into the board
    patches = scanned([np.eye(3)] * 4, [camera @ mount for camera in cameras], k, rng)
    pairs = Correspondences(patches, flip @ boards.inverse(), np.zeros((4, 6)), np.arange(4))
    poses = from_three_views(pairs, np.arange(3)[None])[0]
    return poses[np.nan_to_num(Hypotheses.of(poses).residuals(pairs), nan=np.inf).sum((1, 2)).argmin()]


def errors(method, rigs, k=1.0, skew=0.0):
    """The median and the 90th percentile, in millimetres and degrees. No solution counts as the worst."""
    rng, found = np.random.default_rng(0), []
    while len(found) < rigs:
        mount = T_LINK_OPTICAL.inverse() @ at(*rng.uniform(-0.5, 0.5, 3), *rng.uniform(-45, 45, 3))
        if (pose := method(mount, k, np.radians(skew), rng)) is not None:
            change = Poses.of(mount)[0].change_to(pose)
            found.append(np.nan_to_num([1000 * norm(change[:3]), np.degrees(norm(change[3:]))], nan=1e9))
    return np.quantile(found, [0.5, 0.9], axis=0)


def cells(figures):
    return [
        f"{shift:.0f} mm, {turn:.2f}°" if max(shift, turn) < 1e6 else "no solution" for shift, turn in figures
    ]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rigs", type=int, default=150, help="for each row")
    rigs = parser.parse_args().rigs
    rows = [("k", "corner, median", "corner, 90 %", "board, median", "board, 90 %")]
    for k in (0.1, 0.5, 1.0, 2.0):
        corner, board = errors(by_corner, rigs, k), errors(by_board, rigs, k)
        rows.append((f"{k:g}", *cells(corner), *cells(board)))
        if k == 1:
            ratios = board / corner
    print(*aligned(rows, left=1), "", sep="\n")
    rows = [("out of square, in all", "corner, median", "corner, 90 %")]
    rows += [(f"{skew}°", *cells(errors(by_corner, rigs, 1.0, skew))) for skew in (1, 3, 6)]
    print(*aligned(rows, left=1), "", sep="\n")
    for name, (median, tail) in zip(("translation", "rotation"), ratios.T, strict=True):
        verdict = "holds" if median >= 10 else "does NOT hold"
        print(
            f"At k = 1 the board's {name} error is {median:.1f} times the corner's, {tail:.1f} at 90 "
            f"%: ten {verdict}."
        )


if __name__ == "__main__":
    main()
