"""Settles from a scanner's ranges what its headers leave in doubt: the beams' spacing, and their order."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from extrinsic_calib.geometry.vectors import Array, robust_sigma
from extrinsic_calib.io.messages.findings import Findings
from extrinsic_calib.io.messages.scans import TURN, Sweep, ranges_of, sweep_of

Runs = Sequence[Sequence[Any]]  # of consecutive messages

_CHORD = np.radians(20)  # from a beam to the two that it is compared with
_ON_A_WALL = 0.04  # metres between a return and the chord of those two
_BENT_BY_BIAS = 6e-4  # metres; a range bias of a centimetre bends a wall by this much over that chord
_FEWEST_CHORDS = 100
_NEAR, _CLEAR = (
    0.35,
    3.0,
)  # of the way from one spacing to the other, at most; sigmas from the other, at least
_BESIDE = 4  # beams on each side of the seam, from which its range is extrapolated
_MOVED, _STAYED = 0.04, 0.3  # metres, at least, over two turns; and the share of that over none, at most
_FEWEST_VOTES, _MAJORITY = 10, 0.85
_OUSTERS_COUNTS = (512, 1024, 2048, 4096)


def check_scans(findings: Findings, runs: Runs, assumed: Collection[str]) -> None:
    """`assumed` has the user's words for this sensor."""
    message = runs[0][0]
    sweep = sweep_of(message)
    if sweep.is_in_degrees:
        findings.fault("its angles are in degrees, not radians, and are converted")
    if sweep.is_retimed:
        instead = "the beams are timed by scan_time" if sweep.tick else "the beams' times are ignored"
        findings.fault(f"its time_increment, {message.time_increment:.3g} s, cannot be true; {instead}")
    if not sweep.is_consistent:
        _check_spacing(findings, runs, sweep, assumed)
    if sweep.tick > 0 and "forward" not in assumed:
        _check_order(findings, runs, sweep, "reversed" in assumed)


def _check_spacing(findings: Findings, runs: Runs, sweep: Sweep, assumed: Collection[str]) -> None:
    implied = abs(sweep.stretched / sweep.step) * (sweep.count - 1) + 1
    apart = np.degrees(abs(sweep.stretched - sweep.step) * (sweep.count - 1))
    fault = (
        f"it has {sweep.count} beams, but angle_min, angle_max and angle_increment imply {implied:.0f}"
        if sweep.stretched * sweep.step > 0
        else "its angle_increment leads away from angle_max"
    ) + f", which leaves the last beam in doubt by {apart:.1f}°"
    is_given = "limits" in assumed or "increment" in assumed
    by_limits = "limits" in assumed if is_given else _are_walls_straighter_by_limits(runs)
    findings.set(by_limits=bool(by_limits))
    if by_limits is None:
        remedy = f"--assume {findings.sensor.source}=increment, or =limits"
        findings.doubt(f"{fault}. The increment is used; correct the driver, or give {remedy}")
    else:
        reason = "as --assume says" if is_given else "since that makes the walls straight"
        findings.fault(f"{fault}. The {'limits are' if by_limits else 'increment is'} used, {reason}")


def _are_walls_straighter_by_limits(runs: Runs) -> bool | None:
    """On a straight wall, 1/r(a - b) + 1/r(a + b) = 2 cos(b) / r(a), so three returns measure the angle b."""
    found = [np.concatenate([_chords(each) for each in run], 1) for run in runs]
    found = [each for each in found if each.shape[1] >= _FEWEST_CHORDS]
    if not found:
        return None
    shares, gaps = np.concatenate(found, 1)
    share = float(np.median(shares))
    noise = 2 * robust_sigma(shares - share) / np.sqrt(len(shares))  # each return is in three chords
    # A scanner that turns stretches its scans as well, but not alike throughout a recording.
    motion = np.std([np.median(each[0]) for each in found]) / np.sqrt(len(found))
    sigma = np.linalg.norm([noise, motion, _BENT_BY_BIAS / np.median(gaps)])
    for by_limits in (False, True):
        if abs(share - by_limits) < _NEAR and abs(share - (not by_limits)) > _CLEAR * sigma:
            return by_limits
    return None


def _chords(message: Any) -> Array:
    """For returns on walls: where each puts the spacing, from 0 (the increment) to 1 (the limits); and the
    metres that lie between those two.
    """
    sweep, ranges = sweep_of(message), ranges_of(message)
    half = round(_CHORD / 2 / abs(sweep.step)) if sweep.step else 0
    if not 0 < 4 * half < len(ranges):
        return np.zeros((2, 0))
    rows = np.lib.stride_tricks.sliding_window_view(ranges, 4 * half + 1)[:, ::half].T
    steps = np.array([[sweep.step], [sweep.stretched]])
    inner, outer = (
        rows[2] - 2 * np.cos(reach * half * steps) / (1 / rows[2 - reach] + 1 / rows[2 + reach])
        for reach in (1, 2)
    )
    gaps = outer[0] - outer[1]
    is_wall = (np.maximum(np.abs(inner), np.abs(outer)).min(0) < _ON_A_WALL) & (gaps != 0)
    return np.array([outer[0, is_wall] / gaps[is_wall], np.abs(gaps[is_wall])])


def _check_order(findings: Findings, runs: Runs, sweep: Sweep, is_given: bool) -> None:
    """A scanner that turns clockwise is often published anticlockwise, with time_increment left positive."""
    driver, start = _reversing_driver(runs[0][0], sweep)
    reason = "as --assume says" if is_given else f"since its header is that of {driver}"
    votes = {seam: _votes(runs, seam) for seam in (1.0, 0.5)} if sweep.is_full_turn else {}
    for seam, (forward, backward) in votes.items():
        if max(forward, backward) >= max(_FEWEST_VOTES, _MAJORITY * (forward + backward)) and not is_given:
            start, reason = seam * (backward > forward), "since that joins each scan to the next"
            break
    if start or is_given:
        findings.set(reversed_from=start or 1.0)
        findings.remark(
            f"its beams are taken to be listed from the latest to the earliest, {reason}"
            + f"; --assume {findings.sensor.source}=forward overrules that" * (not is_given)
        )


def _reversing_driver(message: Any, sweep: Sweep) -> tuple[str, float]:
    """Its name, and the share of the beams that are listed up to the earliest. Known by their constants."""
    header = [message.angle_min, message.angle_max, message.range_min]
    gaps = message.scan_time / sweep.tick
    is_ousters = np.allclose([*header, message.range_max], [-np.pi, np.pi, 0.1, 120], 1e-6)
    if is_ousters and sweep.count in _OUSTERS_COUNTS and np.isclose(sweep.step * sweep.count, TURN, 1e-5):
        return "Ouster's driver", 0.5
    is_slamtecs = np.allclose(header[:2], [-np.pi, np.pi], atol=np.radians(2)) and np.isclose(header[2], 0.15)
    if (is_slamtecs or np.allclose(header[:2], np.radians([-179, 180]), 1e-6)) and (
        abs(gaps - (sweep.count - 1)) < 0.1
    ):
        return "RPLIDAR's driver", 1.0
    return "", 0.0


def _votes(runs: Runs, seam: float) -> tuple[int, int]:
    """For the listed order and against it, if each turn starts that share of the way through the beams.

    The last beam of a turn and the first of the next see the same place at the same time. Taken the other
    way about they are two turns apart, which shows when anything moves.
    """
    forward = backward = 0
    for run in runs:
        before, after = np.reshape([_at_seam(ranges_of(each), seam) for each in run], (-1, 2)).T
        listed, opposite = np.abs(before[:-1] - after[1:]), np.abs(after[:-1] - before[1:])
        forward += int(np.sum((opposite > _MOVED) & (listed < _STAYED * opposite)))
        backward += int(np.sum((listed > _MOVED) & (opposite < _STAYED * listed)))
    return forward, backward


def _at_seam(ranges: Array, seam: float) -> Array:
    """The range there, by a straight line through the beams before it, and through those after it."""
    if len(ranges) < 2 * _BESIDE:
        return np.full(2, np.nan)
    place, steps = round(seam * len(ranges)), np.arange(_BESIDE)
    sides = ranges[np.array([place - 1 - steps, place + steps]) % len(ranges)]
    return np.asarray(sides @ np.linalg.pinv(np.vander(steps + 0.5, 2))[1])
