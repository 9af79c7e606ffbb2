"""Repeats Fig. 4 of Bok et al.: the error of each refinement against noise in the ranges.

As in the paper, the rig and each pose of the camera are within 0.3 rad and 0.5 m on every axis, the
camera's poses are exact, and the points of each plane are known. A plane is 1 to 2 m away, and the line
where two meet is 2 to 3 m away. The paper gives neither the number of views nor that of beams: here
there are 20 views, and each plane gets 30 degrees of beams a quarter of a degree apart.
"""

import argparse
from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.least_squares import minimise, minimise_annealed
from extrinsic_calib.estimation.planar.correspondences import Correspondences
from extrinsic_calib.estimation.planar.hypotheses import Hypotheses
from extrinsic_calib.estimation.planar.patches import Patches
from extrinsic_calib.estimation.planar.terms import PatchTerm, Plane
from extrinsic_calib.estimation.planar.track import Motion, Track
from extrinsic_calib.estimation.planar.views import Instants, Views
from extrinsic_calib.estimation.problem import State, Unknowns
from extrinsic_calib.estimation.range_errors import RangeErrors
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import norm, unit
from extrinsic_calib.methods.board.closed_form import from_five_views
from extrinsic_calib.methods.wall import closed_form
from extrinsic_calib.methods.wall.line_term import LineTerm
from extrinsic_calib.methods.wall.plane_map import planes_through
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.perception.planes.patch_fit import fit_patches
from extrinsic_calib.report.table import aligned

VIEWS, FAN = 20, np.radians(np.arange(0.25, 30.1, 0.25))
NAMES = ("plane", "line", "two planes", "conventional")
SPREAD = np.repeat([0.5, 0.3], 3)


class HeldViews:
    """A term for which the camera's poses are exact, as the paper's are."""

    def __init__(self, term):
        self._term = term

    def __getattr__(self, name):
        return getattr(self._term, name)

    def linearized(self, state):
        linear = self._term.linearized(state)
        return replace(linear, by_view=0 * linear.by_view)


def scan(cameras, mount, normal, distance, angles, noise, rng):
    sensors, rows = cameras @ Poses.of(mount), np.arange(VIEWS)
    rays = np.stack([np.cos(angles), np.sin(angles)], -1) * np.ones((VIEWS, 1, 1))
    facing = (rays * (normal @ sensors.rotation)[:, None, :2]).sum(2)
    ranges = (distance - sensors.translation @ normal)[:, None] / facing + rng.normal(0, noise, facing.shape)
    fit = (
        fit_patches(rays.reshape(-1, 2), ranges.ravel(), len(FAN) * rows)
        .support_rows(None)
        .reshape(VIEWS, 2, -1)
    )
    patches = Patches(
        "laser",
        RangeErrors("laser"),
        rows,
        rows,
        1.0 * rows,
        fit[..., :3],
        fit[..., table.TIME],
        fit[:, 0, table.SIGMA],
    )
    return Correspondences(patches, cameras, np.zeros((VIEWS, 6)), rows)


def refine(initial, sides, kind):
    rows = np.arange(VIEWS)
    rest = Motion(np.zeros((VIEWS, 4, 6)), np.zeros((VIEWS, 4, 6)), np.zeros((VIEWS, 6, 6)))
    track = Track("camera", 0.1, rows, rows, 1.0 * rows, sides[0].cameras.inverse(), rest)
    views = Views(track, ("camera",), 0 * rows, 0.0 * rows)
    instants, planes = Instants("laser", views, rows, track.time), []
    for index, side in enumerate(sides):
        (normal,), (distance,) = planes_through(Hypotheses.of(initial), side, rows[None])
        planes.append(Plane(normal, distance * normal, f"plane {index}"))
    if kind == "conventional":
        planes = [Plane(np.eye(3)[2], np.zeros(3))]
    terms = [PatchTerm(instants, side.patches, plane) for side, plane in zip(sides, planes, strict=True)]
    priors = {key: prior for plane in planes for key, prior in plane.priors.items()}
    if kind == "line":
        terms = [LineTerm(instants, [side.patches for side in sides], planes)]
        priors = terms[0].priors
    for term in terms:
        term.variances[3:] = 0
    held = [("offset", "camera"), *((name, "laser") for name in ("offset", "range_bias", "range_scale"))]
    state = State({("pose", "laser"): initial.one(0)}, dict.fromkeys([*held, *priors], 0.0), views.start)
    unknowns, terms = Unknowns(list(state.poses), priors), [HeldViews(term) for term in terms]
    state = minimise_annealed(terms, unknowns, state, 1e4, 20)
    return minimise(terms, unknowns, state).state.poses["pose", "laser"]


def trial(seed, noise):
    rng = np.random.default_rng(seed)
    mount = Pose().moved(rng.uniform(-1, 1, 6) * SPREAD) @ T_LINK_OPTICAL.inverse()
    cameras, ahead = Poses.from_change(rng.uniform(-1, 1, (VIEWS, 6)) * SPREAD), np.eye(3)[2]
    distance, line = rng.uniform(1, 2), rng.uniform(2, 3) * ahead
    # No sensor may be behind a plane, or nearly on it.
    distance = max(distance, (cameras @ Poses.of(mount)).translation[:, 2].max() + 0.3)
    wall = scan(cameras, mount, ahead, distance, FAN - FAN.mean(), noise, rng)
    board = replace(wall, cameras=Poses.of(Pose(translation=-distance * ahead)) @ cameras)
    world = (cameras @ Poses.of(mount)).inverse()
    origin, heading = world.apply(line[None])[:, 0], world.rotation[..., 1]
    corner = origin - heading * origin[:, 2:] / heading[:, 2:]
    bearing = np.arctan2(corner[:, 1], corner[:, 0])[:, None]
    normals = [unit(np.array([side, 0, 1.0])) for side in (-1, 1)]
    sides = [scan(cameras, mount, n, n @ line, bearing - np.sign(n[0]) * FAN, noise, rng) for n in normals]
    linear = closed_form.from_a_line(cameras, closed_form.corners_of(*(side.patches for side in sides)), 1)
    found = [
        refine(closed_form.from_a_plane(wall, 2), [wall], "plane"),
        refine(linear, sides, "line"),
        refine(linear, sides, "two planes"),
        refine(from_five_views(board)[0], [board], "conventional"),
    ]
    errors = np.array([each.change_to(mount) for each in found])
    return np.stack([1000 * norm(errors[:, :3]), np.degrees(norm(errors[:, 3:]))], 1)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rigs", type=int, default=100, help="for each level of noise")
    rigs, rows, holds = parser.parse_args().rigs, [("noise, mm", *NAMES)], True
    for noise in range(0, 51, 10):
        medians = np.median([trial(seed, noise / 1000) for seed in range(rigs)], 0)
        rows.append((str(noise), *(f"{shift:.1f} mm, {turn:.3f}°" for shift, turn in medians)))
        holds &= not noise or bool(np.all(medians.argmin(0) == NAMES.index("two planes")))
    print("Median errors", *aligned(rows, left=1), sep="\n")
    print(
        f"Two planes {'is' if holds else 'is NOT'} the best at every level of noise, in translation "
        "and in rotation."
    )


if __name__ == "__main__":
    main()
