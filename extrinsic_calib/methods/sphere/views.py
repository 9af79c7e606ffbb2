"""Data association: groups the detections that are of one ball in one short window into a view."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.sphere.detections import Detections
from extrinsic_calib.methods.sphere.initialisation import as_matrix, mismatch

_SHORTEST, _LONGEST = 0.2, 1.5  # seconds in a view of a moving ball


@dataclass(frozen=True, eq=False)
class Views:
    """Views in order of time. By sensor: the `rows` that are in a view, and that `view`."""

    time: Array
    position: Array
    rows: dict[str, Array]
    view: dict[str, Array]
    confirmed: dict[str, Array]  # masks of the rows that another sensor agrees with


def associate(detections: Mapping[str, Detections], placed: Mapping[str, Placement]) -> Views:
    """A view is a ball, over a short window, that two or more sensors agree on.

    Detections are the nodes of a graph, joined where two sensors agree or one sensor links them in time. In
    each window, the connected component with the most support is the view.
    """
    frames = list(placed)
    sizes = [len(detections[frame]) for frame in frames]
    first = dict(zip(frames, np.cumsum([0, *sizes]).tolist(), strict=False))
    sensor = np.repeat(np.arange(len(frames)), sizes)
    time = np.concatenate([detections[frame].time + placed[frame].offset for frame in frames])
    position = np.concatenate([placed[f].pose.apply(detections[f].centres) for f in frames])

    agreements = []
    for pair in combinations(frames, 2):
        for a, b in (pair, pair[::-1]):
            rows_a, rows_b = _agreeing(detections[a], detections[b], placed[a].inverse() @ placed[b])
            agreements.append(np.stack([rows_a + first[a], rows_b + first[b]]))
    edges = np.concatenate(agreements, 1)
    confirmed = np.isin(np.arange(len(time)), edges)
    for frame in frames:
        rows = np.flatnonzero(detections[frame].following >= 0)
        edges = np.append(edges, np.stack([rows, detections[frame].following[rows]]) + first[frame], 1)

    periods = [detections[f].period for f in frames if np.isfinite(detections[f].period)]
    length = _view_length(periods) if periods else 1.0
    window = np.floor(time / length + 0.5)
    edges = edges[:, confirmed[edges].all(0) & (window[edges[0]] == window[edges[1]])]
    graph = sparse.coo_matrix((np.ones(edges.shape[1]), tuple(edges)), (len(time),) * 2)
    count, group = connected_components(graph, directed=False)

    sensors_in = np.bincount(np.unique(group * len(frames) + sensor) // len(frames), minlength=count)
    means: Array = np.stack([np.bincount(group, each, count) for each in (time, *position.T)], 1)
    means = means / np.bincount(group, minlength=count)[:, None]
    shared = np.flatnonzero(sensors_in >= 2)
    # There is one target. Whatever else two sensors agree on at that time, it has less support.
    support = (sensors_in * len(time) + np.bincount(group, minlength=count))[shared]
    shared = shared[np.argsort(-support, kind="stable")]
    windows = (np.bincount(group, window, count) / np.bincount(group, minlength=count)).round()
    shared = shared[np.unique(windows[shared], return_index=True)[1]]
    number = np.full(count, -1)
    number[shared] = np.arange(len(shared))
    view = {frame: number[group[sensor == index]] for index, frame in enumerate(frames)}
    return Views(
        means[shared, 0],
        means[shared, 1:],
        {frame: np.flatnonzero(each >= 0) for frame, each in view.items()},
        {frame: each[each >= 0] for frame, each in view.items()},
        {frame: confirmed[sensor == index] for index, frame in enumerate(frames)},
    )


def _view_length(periods: list[float]) -> float:
    """Four measurements of the fastest sensor fix the ball's path, and the others should have two on it."""
    return float(np.clip(max(4 * min(periods), 2 * max(periods)), _SHORTEST, _LONGEST))


def _agreeing(a: Detections, b: Detections, b_in_a: Placement) -> tuple[Array, Array]:
    """The pairs of rows, of a and of b, that are one ball under this placement."""
    rows_a, rows_b, in_b = b.at(a.time - b_in_a.offset)
    close = mismatch(a, a.centres[rows_a], b, in_b, as_matrix(b_in_a.pose))[0] < 1
    return rows_a[close], rows_b[close]
