"""Joins the clock offsets along the edges of the pose graph, by a Kalman update for each loop."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.combination.sources import Source
from extrinsic_calib.estimation.pose_graph import Components, Edge
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.report.comparison import CLOCK_SIGMAS

_UNTIMED, _ROUNDING = 1.0, 1e-6  # sigmas, in seconds


@dataclass(frozen=True, eq=False)
class _Offset:
    edge: Edge
    seconds: float
    sigma: float

    @classmethod
    def of(cls, edge: Edge, source: Source) -> "_Offset":
        """The sigma of a sensor that was placed on another includes that one's."""
        parent, child = (source.calibration.sensors[each] for each in (edge.parent, edge.child))
        own, inherited = child.time_offset_sigma, parent.time_offset_sigma
        sigma = _UNTIMED
        if own is not None and inherited is not None:
            sigma = max(np.sqrt(own**2 - inherited**2) if own > inherited else own, _ROUNDING)
        return cls(edge, child.time_offset - parent.time_offset, float(sigma))


def joined_clocks(
    edges: Sequence[Edge], sources: Sequence[Source], reference: str
) -> tuple[dict[str, tuple[float, float | None]], list[str]]:
    """Each frame's offset with its sigma, which is None if it was never timed; and notes."""
    offsets = sorted(
        (_Offset.of(each, sources[each.source]) for each in edges), key=lambda x: (x.sigma, -x.edge.source)
    )
    joined = Components()
    tree = [each for each in offsets if joined.join(each.edge.parent, each.edge.child)]
    frames = sorted({frame for each in edges for frame in (each.parent, each.child)} - {reference})

    def row(offset: _Offset) -> Array:
        return np.array([(x == offset.edge.child) - (x == offset.edge.parent) for x in frames], float)

    if not frames:
        return {reference: (0.0, 0.0)}, []
    along = np.linalg.inv([row(each) for each in tree])
    means, covariance = along @ [x.seconds for x in tree], along * [x.sigma**2 for x in tree] @ along.T
    spread, notes = np.zeros(len(frames)), []
    for offset in (each for each in offsets if each not in tree and each.sigma < _UNTIMED):
        slope = row(offset)
        apart, variance = offset.seconds - slope @ means, slope @ covariance @ slope + offset.sigma**2
        gain = covariance @ slope / variance
        if apart**2 <= CLOCK_SIGMAS**2 * variance:
            means, covariance = means + gain * apart, covariance - np.outer(gain, gain) * variance
            continue
        spread = np.maximum(spread, np.abs(apart * (covariance @ slope) / (slope @ covariance @ slope)))
        notes.append(
            f"{sources[offset.edge.source].name} has the clock of {offset.edge.child} against "
            f"{offset.edge.parent} {1000 * abs(apart):.1f} ms from where the surer results have it. "
            "It was left out, and the sigma covers it: such an offset can change with each start of a driver."
        )
    sigmas = np.sqrt(np.diag(covariance).clip(0))
    clocks = {
        frame: (float(mean), float(np.hypot(sigma, more)) if sigma < _UNTIMED / 2 else None)
        for frame, mean, sigma, more in zip(frames, means, sigmas, spread, strict=True)
    }
    return {reference: (0.0, 0.0), **clocks}, notes
