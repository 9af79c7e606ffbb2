"""Places a 2D scanner on the robot. The wheels deskew its scans and predict each match."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.numeric_term import Noise, estimated, settled
from extrinsic_calib.estimation.problem import State
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.targetless.on_robot.drive import TOO_LITTLE
from extrinsic_calib.methods.targetless.on_robot.from_tf import ON_A_TAPE
from extrinsic_calib.methods.targetless.on_robot.scan_matching import ScanPairs
from extrinsic_calib.methods.targetless.on_robot.wheel_fit import (
    ANYWHERE,
    EXCESS,
    FEWEST_PAIRS,
    IN_PLANE,
    MARGIN,
    OnWheels,
    SensorMotions,
    Views,
    WheelFit,
)
from extrinsic_calib.methods.targetless.on_robot.wheels import NO_ERRORS, WheelPath, planar, wheel_errors
from extrinsic_calib.methods.targetless.terms import OFFSET, POSE
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.measurement import SECOND, Cloud
from extrinsic_calib.model.observation import Observation
from extrinsic_calib.model.settings import Settings

OUT_OF_PLANE = (2, 3, 4)
_FEWEST_RETURNS = 20
_STEEPEST = np.radians(25)  # of the scan's plane; a steeper one cuts the floor and not the walls
_UPSIDE_DOWN = np.diag([1.0, -1, -1])
_YAWS = np.radians(np.arange(0, 360, 20))
_OFFSETS = sorted(np.linspace(-0.9, 0.9, 19).tolist(), key=abs)  # seconds
_TRIAL_PAIRS, _REACH = 24, 0.2  # on which a first pose is chosen, and metres
_CLEARLY_BETTER = 1.05  # times the overlap, to turn a scanner over or to leave a clock offset of zero
_SCHEDULES = ((0.2, 0.1, 0.05, 0.03, 0.015, 0.0), (0.05, 0.02, 0.0, 0.0), (0.01, 0.0, 0.0, 0.0))  # metres
_LEAST_SHARE = 0.3  # of a scan's returns that must match
_HELD = 1e-6
_MATCH_NOISE = 1.5, 1.0  # times the sigma that ICP gives, at first and at least
_UNKNOWN = np.array([0, 0, 1.0, 0.1, 0.1, 0])  # sigmas of a scanner's height and tilt, with no TF


class _Scans:
    """A scanner's returns, turned by `level` into a frame whose z is up, and laid flat."""

    def __init__(self, series: Sequence[Observation], instants: Array, level: Array) -> None:
        rows = [table.of_role(each.table, table.RETURN).astype(float) for each in series]
        self._scan, joined = np.repeat(np.arange(len(rows)), [len(each) for each in rows]), np.vstack(rows)
        self._points = joined[:, table.XYZ] @ level[:2].T @ (1, 1j)
        self._times = instants[self._scan] + joined[:, table.DT]
        self.level, self.instants = level, np.bincount(self._scan, self._times) / np.bincount(self._scan)

    def views(self, path: WheelPath, state: State) -> Views:
        pose, offset = state.poses[POSE], state.scalars[OFFSET]
        points = self._points * np.exp(1j * pose.as_rpy()[2]) + complex(*pose.translation[:2])
        (origins, turns), (positions, headings) = (path.at(x + offset) for x in (self._times, self.instants))
        points = (points * np.exp(1j * turns) + origins - positions[self._scan]) * np.exp(
            -1j * headings[self._scan]
        )
        return Views(self.instants + offset, np.split(points, np.flatnonzero(np.diff(self._scan)) + 1))

    def paired(
        self,
        path: WheelPath,
        pairs: tuple[Array, Array],
        mount: tuple[complex, float],
        offset: float,
        errors: Array,
    ) -> tuple[ScanPairs, Array, Array]:
        """The pairs, deskewed for a mount's position and yaw, and the motions that the wheels predict."""

        def poses(instants: Array) -> tuple[Array, Array]:
            positions, headings = path.at(instants + offset, errors)
            return positions + mount[0] * np.exp(1j * headings), headings + mount[1]

        rows = np.isin(self._scan, np.concatenate(pairs))
        scan, (firsts, lasts) = self._scan[rows], pairs
        (positions, headings), (origins, turns) = poses(self.instants), poses(self._times[rows])
        back = np.exp(-1j * headings)
        points = (self._points[rows] * np.exp(1j * turns) + origins - positions[scan]) * back[scan]
        shifts = (positions[lasts] - positions[firsts]) * back[firsts]
        return ScanPairs(points, scan, *pairs), shifts, headings[lasts] - headings[firsts]


def place_scanner(
    path: WheelPath,
    series: Sequence[Observation],
    instants: Array,
    on_tf: Pose | None,
    frames: tuple[str, str],
    settings: Settings,
) -> OnWheels | str:
    """Or says why it cannot be placed. Its height and tilt are those of `on_tf`."""
    usable = [index for index, each in enumerate(series) if len(each.table) >= _FEWEST_RETURNS]
    given = on_tf or Pose()
    if not usable:
        return f"None of its {len(series)} scans has {_FEWEST_RETURNS} returns."
    if abs(given.rotation[2, 2]) < np.cos(_STEEPEST):
        return "TF says that it does not scan level, so its scans cannot be matched. Use the board method."
    series, instants = [series[index] for index in usable], instants[usable]
    ways = [_Scans(series, instants, each) for each in (given.rotation, given.rotation @ _UPSIDE_DOWN)]
    if (first := _first_guess(path, ways, given)) is None:
        return TOO_LITTLE
    scans, pose, offset = first
    state = None
    for slacks in _SCHEDULES:
        errors = NO_ERRORS if state is None else wheel_errors(state)
        if (motions := _motions(path, scans, pose, offset, errors, slacks)) is None:
            return "Too few of its scans match each other. Drive within a few metres of walls and objects."
        problem = WheelFit(path, motions[0], IN_PLANE)
        start = problem.start(pose, offset)
        unknowns = problem.unknowns(start, np.where(np.isin(range(6), IN_PLANE), ANYWHERE, _HELD))
        state = settled(
            problem.terms, unknowns, start if state is None else replace(state, views=start.views)
        )
        pose, offset = state.poses[POSE], state.scalars[OFFSET]
    assert state is not None and motions is not None
    terms, fit = estimated(problem.terms, unknowns, state, EXCESS)
    mount = problem.mount(terms[0], fit, frames, settings)
    is_turned_over = on_tf is not None and scans is ways[1]
    out_of_plane = ON_A_TAPE * np.isin(range(6), OUT_OF_PLANE) if on_tf else _UNKNOWN
    mount = replace(
        mount,
        placement=replace(mount.placement, pose=mount.placement.pose @ Pose(scans.level)),
        covariance=mount.covariance + np.diag(out_of_plane**2),
        remarks=("It is the other way up than TF says, and has been turned over.",) * is_turned_over,
        stamps=tuple(series[index].stamp for index in motions[1].tolist()),
    )
    return OnWheels(mount, fit, motions[0], lambda along, _: scans.views(along, fit.state))


def deskewed_scan(path: WheelPath, errors: Array, pose: Pose, origin: int, scan: Cloud, stamp: int) -> Cloud:
    """In the scanner's frame at `stamp`. `origin` is the scanner's stamp at the path's instant zero."""
    delays = np.zeros(len(scan.points)) if scan.times is None else scan.times.astype(float)
    then = np.full(len(delays), (stamp - origin) / SECOND)
    moves = path.between(then, (scan.stamp - origin) / SECOND + delays, errors)
    return replace(scan, points=pose.inverse().apply(moves.apply(pose.apply(scan.points)[:, None])[:, 0]))


def _first_guess(path: WheelPath, ways: Sequence[_Scans], given: Pose) -> tuple[_Scans, Pose, float] | None:
    """Its way up, its pose and its clock offset: those at which the wheels lay some scans together."""
    firsts, lasts = path.pairs(ways[0].instants, np.zeros(len(ways[0].instants)), MARGIN)
    if len(firsts) < FEWEST_PAIRS:
        return None
    stride, position = -(-len(firsts) // _TRIAL_PAIRS), complex(*given.translation[:2])
    pairs = firsts[::stride], lasts[::stride]

    def by_yaw(scans: _Scans, offset: float, yaws: Array) -> tuple[float, float]:
        """The deskewing hardly depends on the yaw, so it is done once."""
        paired, shifts, turns = scans.paired(path, pairs, (position, yaws[0]), offset, NO_ERRORS)
        return max(
            (paired.overlap(shifts * np.exp(1j * (yaws[0] - x)), turns, _REACH), x) for x in yaws.tolist()
        )

    offset, found = 0.0, [by_yaw(each, 0.0, _YAWS) for each in ways]
    way = int(found[1][0] > _CLEARLY_BETTER * found[0][0])
    overlap, yaw = found[way]
    others = [(by_yaw(ways[way], each, np.array([yaw]))[0], each) for each in _OFFSETS[1:]]
    if max(others)[0] > _CLEARLY_BETTER * overlap:
        offset = max(others)[1]
        yaw = by_yaw(ways[way], offset, _YAWS)[1]
    return ways[way], Pose(exp(np.array([0, 0, yaw])), given.translation), offset


def _motions(
    path: WheelPath, scans: _Scans, pose: Pose, offset: float, errors: Array, slacks: tuple[float, ...]
) -> tuple[SensorMotions, Array] | None:
    """Between the pairs of scans that match, and the indices of their later scans."""
    firsts, lasts = path.pairs(scans.instants + offset, np.zeros(len(scans.instants)), MARGIN)
    if len(firsts) < FEWEST_PAIRS:
        return None
    mount = complex(*pose.translation[:2]), float(pose.as_rpy()[2])
    paired, shifts, turns = scans.paired(path, (firsts, lasts), mount, offset, errors)
    found = paired.matched(shifts, turns, slacks)
    if (good := found.shares > _LEAST_SHARE).sum() < FEWEST_PAIRS:
        return None
    shapes = np.eye(6)[:, IN_PLANE] @ found.covariances[good] @ np.eye(6)[IN_PLANE]
    starts, ends, poses = scans.instants[firsts], scans.instants[lasts], planar(found.shifts, found.turns)
    noise = Noise(shapes[None], [_MATCH_NOISE])
    return SensorMotions(starts[good], ends[good], poses[good], noise, int((~good).sum())), lasts[good]
