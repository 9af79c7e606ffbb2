"""The path that the wheels report, and its errors, after Censi, Franchi, Marchionni and Oriolo (2013).

Each wheel's radius and the track come to three numbers: a scale on the distance, a scale on the turn, and a
turn for each metre driven. None of those needs the nominal track, which no message gives.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.estimate import Estimate
from extrinsic_calib.estimation.problem import Key, Prior, State
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, outer
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.calibration import SensorResult
from extrinsic_calib.model.observation import Observation
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.odometry.batches import in_one_run, joined
from extrinsic_calib.perception.odometry.trajectory import Trajectory

WHEEL_KEYS: tuple[Key, ...] = tuple(
    ("wheels", name) for name in ("distance", "turn", "curvature", "sideways")
)
_SIGMAS = (0.02, 0.05, 0.02, 0.05)  # shares, but for the curvature, which is in radians a metre
WHEEL_PRIORS = {key: Prior(sigma, 0.0, key) for key, sigma in zip(WHEEL_KEYS, _SIGMAS, strict=True)}
NO_ERRORS = np.zeros(len(WHEEL_KEYS))
_SAME_INSTANT = 1e-3  # seconds
_HALF_TRACK = 0.25  # metres that a wheel rolls for a radian of turn, about; it only shapes the noise
_SIDEWAYS = 0.05  # of the distance; a base that reports more than this sideways can move that way
_BENDINGS = 3  # rounds, since each turn that is added moves the end of its span too
_KNOT_GAP = 0.1  # seconds, of a trajectory
_PAIR_SECONDS = 0.5, 6.0  # the least and the most between the two instants of a pair
_PAIR_MOVE = 0.2  # metres plus radians
# The initial sigma and the floor of each part of the noise: along the path, in heading and across the path,
# all for each root metre rolled; and of the stamps, in seconds.
_NOISE = ((3e-3, 3e-4), (1e-2, 3e-4), (1e-3, 1e-5), (3e-3, 1e-4))


def wheel_errors(state: State) -> Array:
    return np.array([state.scalars[key] for key in WHEEL_KEYS])


def planar(positions: Array, headings: Array) -> Poses:
    """From positions as complex numbers."""
    zeros = np.zeros_like(headings)
    return Poses.from_change(np.stack([positions.real, positions.imag, zeros, zeros, zeros, headings], -1))


class WheelPath:
    """Poses at any instant, for given errors. As in a `Trajectory`, only those of one run can be compared."""

    def __init__(self, series: Sequence[Observation], instants: Array) -> None:
        self.instants, rows = joined(
            [table.of_role(x.table, table.WHEEL_STEP) for x in series], instants, table.DT
        )
        spans = rows[1:, table.ABC][:, 0]
        starts = np.append(True, np.abs(np.diff(self.instants) - spans) > _SAME_INSTANT)
        self._runs, self._steps = np.cumsum(starts), rows[:, table.XYZ] * ~starts[:, None]
        forward, sideways, turns = np.abs(self._steps).T
        self._travel = np.cumsum([np.hypot(forward, sideways), turns], 1)
        self.moves_sideways = bool(sideways.sum() > _SIDEWAYS * self._travel[0, -1])

    def at(self, instants: Array, errors: Array = NO_ERRORS) -> tuple[Array, Array]:
        """Positions, as complex numbers, and headings."""
        forward, sideways, turns = self._corrected(errors).T
        headings = np.cumsum(turns)
        positions = np.cumsum((forward + 1j * sideways) * np.exp(1j * (headings - turns / 2)))
        return np.interp(instants, self.instants, positions), np.interp(instants, self.instants, headings)

    def following(self, starts: Array, ends: Array, motions: Poses, errors: Array) -> "WheelPath":
        """Without its errors, and bent so that each of these spans has its motion T_start_end."""
        path, span = copy(self), np.searchsorted(ends[:-1], self.instants)
        inside = (self.instants > starts[span]) & (self.instants <= ends[span])
        shares = inside / np.maximum(np.bincount(span, inside), 1)[span]
        path._steps = self._corrected(errors)
        for _ in range(_BENDINGS):
            short = path.between(starts, ends, NO_ERRORS).change_to(motions)
            shifts = (short[:, 0] + 1j * short[:, 1]) * np.exp(-0.5j * motions.as_change()[:, 5])
            path._steps = (
                path._steps + np.column_stack([shifts.real, shifts.imag, short[:, 5]])[span] * shares[:, None]
            )
        return path

    def _corrected(self, errors: Array) -> Array:
        distance, turn, curvature, across = errors
        slopes = np.array(
            [[1 + distance, 0, curvature], [0, (1 + distance) * (1 + across), 0], [0, 0, 1 + turn]]
        )
        return np.asarray(self._steps @ slopes)

    def between(self, starts: Array, ends: Array, errors: Array) -> Poses:
        """T_start_end."""
        positions, headings = self.at(np.stack([starts, ends]), errors)
        return planar((positions[1] - positions[0]) * np.exp(-1j * headings[0]), headings[1] - headings[0])

    def covers(self, starts: Array, ends: Array) -> Array:
        return in_one_run(self.instants, self._runs, starts, ends)

    def travel(self, instants: Array) -> Array:
        """The metres driven and the radians turned since the start, as [2, n]."""
        return np.array([np.interp(instants, self.instants, each) for each in self._travel])

    def pairs(self, instants: Array, runs: Array, margin: float) -> tuple[Array, Array]:
        """Cuts a sensor's instants into spans that each hold some motion, as the indices of their two ends.

        The wheels cover each span and `margin` seconds around it.
        """
        moved, first, found = self.travel(instants).sum(0), 0, []
        for last in range(1, len(instants)):
            span = instants[last] - instants[first]
            if runs[last] != runs[first] or span > _PAIR_SECONDS[1] or moved[last] == moved[first]:
                first = last
            elif span >= _PAIR_SECONDS[0] and moved[last] - moved[first] >= _PAIR_MOVE:
                found.append((first, last))
                first = last
        firsts, lasts = np.array(found, int).reshape(-1, 2).T
        inside = self.covers(instants[firsts] - margin, instants[lasts] + margin)
        return firsts[inside], lasts[inside]

    def noise(self, starts: Array, ends: Array) -> tuple[Array, list[tuple[float, float]]]:
        """The shapes [part, n, 6, 6] of the noise of `between`, and each one's initial sigma and floor."""
        moves = self.between(starts, ends, NO_ERRORS).as_change()
        rolled = (self.travel(ends) - self.travel(starts)).T @ (1, _HALF_TRACK)
        forward, sideways, turn = (np.tile(np.eye(6)[axis], (len(moves), 1)) for axis in (0, 1, 5))
        half = moves[:, 5:] / 2
        along, across = forward + half * sideways, sideways - half * forward
        swing = moves[:, :1] * sideways - moves[:, 1:2] * forward  # of the end, by a slip at the start
        heading = outer(turn + swing / 2, turn + swing / 2) + outer(swing, swing) / 12
        rates = moves / (ends - starts)[:, None]
        shapes = np.stack([outer(along, along), heading, outer(across, across)]) * rolled[:, None, None]
        sigmas = [*_NOISE[:2], _NOISE[0] if self.moves_sideways else _NOISE[2], _NOISE[3]]
        return np.concatenate([shapes, outer(rates, rates)[None]]), sigmas

    def trajectory(self, errors: Array) -> Trajectory:
        knots = np.arange(self.instants[0], self.instants[-1], _KNOT_GAP)
        knots = knots[self.covers(knots - _SAME_INSTANT, knots + _SAME_INSTANT)]
        steps = self.between(knots - _KNOT_GAP, knots, errors)
        spans = _KNOT_GAP * self.covers(knots - _KNOT_GAP, knots)
        return Trajectory(knots, spans, [steps.one(index) for index in range(len(knots))])


def as_multipliers(fit: Estimate, settings: Settings) -> SensorResult:
    """The wheels' errors as diff_drive_controller takes them. Telling the wheels apart needs the track."""

    def multipliers(errors: Array) -> dict[str, float]:
        radius, turn, curvature = 1 + errors[0], 1 + errors[1], errors[2]
        found = {"wheel_radius_multiplier": radius, "wheel_separation_multiplier": radius / turn}
        if settings.wheel_separation:
            half = curvature * settings.wheel_separation * radius / turn / 2
            found |= {
                "left_wheel_radius_multiplier": radius - half,
                "right_wheel_radius_multiplier": radius + half,
            }
        return {name: float(each) for name, each in (found | {"curvature": curvature}).items()}

    errors, covariance, step = wheel_errors(fit.state), fit.joint_covariance(WHEEL_KEYS), 1e-6
    found = multipliers(errors)
    moved = np.array([list(multipliers(errors + step * axis).values()) for axis in np.eye(len(errors))])
    slopes = (moved - list(found.values())).T / step
    sigmas = np.sqrt(np.einsum("ij,jk,ik->i", slopes, covariance, slopes)).tolist()
    return replace(
        SensorResult("good"), corrections=found, correction_sigmas=dict(zip(found, sigmas, strict=True))
    )
