"""Chooses the edges that a combination rests on: none that repeats another, and none that disagrees."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from extrinsic_calib.combination.sources import Source
from extrinsic_calib.estimation.pose_graph import SCALE, Closure, Components, Edge, PoseGraph
from extrinsic_calib.estimation.verdict import listing
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.report.comparison import POSE_SIGMAS

_AS_LIKELY = 6.0  # chi squared; an edge that explains a conflict nearly as well may be the wrong one instead
_UNKNOWN = 5 * SCALE  # sigmas beyond which an axis says nothing of how well a loop closes
_A_COPY = 0.01  # chi squared, below which two measurements come about once in 50 million
_MOVED = 0.05  # of SCALE, beyond which a pose depends on the edge that was left out


@dataclass
class Choice:
    """`doubts` are sentences by frame, and `spreads` the covariance that they add."""

    graph: PoseGraph
    notes: list[str] = field(default_factory=list)
    doubts: dict[str, list[str]] = field(default_factory=dict)
    spreads: dict[str, Array] = field(default_factory=dict)


def choose_edges(edges: Sequence[Edge], sources: Sequence[Source], reference: str) -> Choice:
    """An edge that is in doubt is used only where no other joins its two frames."""
    edges = sorted(edges, key=lambda each: (round(np.log(each.size), 6), -each.source))
    doubted = [each for each in edges if sources[each.source].doubt(each.child)]
    used, notes = _without_repeats([each for each in edges if each not in doubted], sources)
    joined = Components(used)
    needed = [each for each in doubted if joined.join(each.parent, each.child)]
    choice = Choice(PoseGraph([*used, *needed], reference), notes)
    conflicts: list[tuple[Edge, list[Edge]]] = []
    while suspects := _suspects(choice.graph):
        blamed = {edge.source for edge, _ in conflicts}
        worst = max(suspects, key=lambda each: (each.source in blamed, edges.index(each)))
        conflicts.append((worst, [each for each in suspects if each is not worst]))
        choice.graph = PoseGraph([each for each in choice.graph.edges if each is not worst], reference)
    for edge, others in conflicts:
        _name_conflict(
            choice, edge, [each for each in others if each in choice.graph.edges], sources, reference
        )
    for edge in (each for each in doubted if each.child in choice.graph.poses):
        _name_doubted(choice, edge, edge in needed, sources[edge.source], reference)
    choice.notes += _closing_notes(choice.graph, sources)
    return choice


def _without_repeats(edges: Sequence[Edge], sources: Sequence[Source]) -> tuple[list[Edge], list[str]]:
    """Of the edges from one recording, the surest that join its sensors. One that disagrees stays."""
    used: list[Edge] = []
    repeats: dict[int, set[int]] = {}
    shared = {(a.number, b.number) for a in sources for b in sources if a is not b and a.shares_data_with(b)}
    for edge in edges:
        alike = [x for x in used if (x.source, edge.source) in shared or _is_a_copy(x, edge)]
        own = [each for each in used if each.source == edge.source]
        closure = PoseGraph([*alike, *own, edge], edge.parent).closures().get(edge) if alike else None
        if closure and closure.chi_squared <= POSE_SIGMAS**2:
            repeats.setdefault(edge.source, set()).update(each.source for each in alike)
        else:
            used.append(edge)
    return used, [
        f"{sources[number].name} rests on the same recording as {_names(others, sources)}. "
        "Where they place the same sensors, only the surer one counts."
        for number, others in sorted(repeats.items())
    ]


def _is_a_copy(a: Edge, b: Edge) -> bool:
    """For results that do not say what they were made from."""
    if (a.parent, a.child) != (b.parent, b.child) or not np.allclose(
        np.diag(a.weighed_by), np.diag(b.weighed_by), 0.01, 0
    ):
        return False
    change = a.pose.change_to(b.pose)
    return bool(change @ np.linalg.solve(a.weighed_by + b.weighed_by, change) < _A_COPY)


def _suspects(graph: PoseGraph) -> list[Edge]:
    """The edges that best explain the worst conflict, if there is one."""
    misfits = {edge: each.chi_squared for edge, each in graph.closures().items()}
    worst = max(misfits.values(), default=0.0)
    least = worst - max(_AS_LIKELY, 1e-6 * worst)
    return [edge for edge, each in misfits.items() if each > least and worst > POSE_SIGMAS**2]


def _name_conflict(
    choice: Choice, edge: Edge, others: Sequence[Edge], sources: Sequence[Source], reference: str
) -> None:
    """`others` may be the wrong ones instead. Every pose that would then be different is in doubt."""
    said = f"{sources[edge.source].name} disagrees about {edge.child} in {edge.parent}"
    said += f", by {_closure_against(choice.graph, edge)}"
    if not others:
        choice.notes.append(f"{said}. The other results outvote it, so that pose was left out.")
        return
    rivals = _names({each.source for each in others} - {edge.source} or {edge.source}, sources)
    choice.notes.append(f"{said}, with {rivals}. That pose was left out, but it may be the right one.")
    doubt = (
        f"{_names({each.source for each in (edge, *others)}, sources)} disagree, and nothing shows which is "
        "wrong. If a sensor moved between them, leave out the results from before; else calibrate once more."
    )
    for other in others:
        instead = PoseGraph([edge, *(each for each in choice.graph.edges if each is not other)], reference)
        for frame, pose in instead.poses.items():
            change = choice.graph.poses[frame].change_to(pose)
            if norm(change / SCALE) > _MOVED:
                doubts, spread = choice.doubts.setdefault(frame, []), np.outer(change, change)
                doubts += [doubt] * (doubt not in doubts)
                choice.spreads[frame] = max(spread, choice.spreads.get(frame, spread), key=np.trace)


def _name_doubted(choice: Choice, edge: Edge, is_needed: bool, source: Source, reference: str) -> None:
    if not is_needed:
        choice.notes.append(
            f"{source.name} is in doubt about {edge.child}, and the other results do without that pose. "
            f"It differs from theirs by {_closure_against(choice.graph, edge)}."
        )
        return
    without = Components(each for each in choice.graph.edges if each is not edge)
    for frame in (each for each in choice.graph.poses if without.root(each) != without.root(reference)):
        subject = "it" if frame == edge.child else edge.child
        said = (
            f"It rests on {source.name} alone, which is in doubt about {subject}: {source.doubt(edge.child)}"
        )
        choice.doubts.setdefault(frame, []).append(said)


def _closing_notes(graph: PoseGraph, sources: Sequence[Source]) -> list[str]:
    """For each result with an edge that closes a loop, the worst of those."""
    closing = [(edge, each) for edge, each in graph.closures().items() if edge not in graph.tree]
    worst = {x[0].source: x for x in sorted(closing, key=lambda each: each[1].chi_squared)}
    return [
        f"{sources[number].name} closes a loop at {edge.child} in {edge.parent}, within {_amount(closure)}."
        for number, (edge, closure) in sorted(worst.items())
    ]


def _closure_against(graph: PoseGraph, edge: Edge) -> str:
    """Of an edge that is not in the graph. A gross one would bend a graph that took it, so this is linear."""
    parent, child = graph.poses[edge.parent], graph.poses[edge.child]
    covariance, causes = graph.uncertainty(graph.relative_slopes(edge.parent, edge.child))
    covariance += edge.weighed_by - sum(causes[x] @ causes[x].T for x in causes.keys() & edge.causes.keys())
    change = edge.pose.change_to(parent.inverse() @ child)
    return _amount(Closure(change, covariance, float(change @ np.linalg.solve(covariance, change))))


def _amount(closure: Closure) -> str:
    shift, turn = norm((closure.change * (np.diag(closure.covariance) < _UNKNOWN**2)).reshape(2, 3))
    return f"{1000 * shift:.1f} mm and {np.degrees(turn):.3f}° ({np.sqrt(closure.chi_squared):.1f} sigma)"


def _names(numbers: set[int], sources: Sequence[Source]) -> str:
    return listing([sources[each].name for each in sorted(numbers)])
