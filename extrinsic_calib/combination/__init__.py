"""Joins the results of several sittings into one calibration; docs/combine.md has the method."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from extrinsic_calib.combination.clocks import joined_clocks
from extrinsic_calib.combination.lenses import Lenses
from extrinsic_calib.combination.loops import Choice, choose_edges
from extrinsic_calib.combination.sources import Kept, Source
from extrinsic_calib.errors import InputError, suggestion
from extrinsic_calib.estimation.verdict import listing, named_axes, near_the_limits, weak_axes
from extrinsic_calib.model.calibration import AXES, Calibration, SensorResult, without_axes
from extrinsic_calib.model.frame_tree import FrameTree, is_base
from extrinsic_calib.model.sensor import KIND_NAMES, Sensor
from extrinsic_calib.model.settings import Settings

METHOD = "combine"
_MOSTLY = 0.5  # of an axis's variance, for it to count as kept


def combine(results: Sequence[tuple[str, Calibration]], settings: Settings) -> tuple[Calibration, Settings]:
    """From named results. Also gives the settings with the limits that the verdicts are by."""
    if not results:
        raise InputError("there are no results to combine")
    sources = [Source.of(number, *each) for number, each in enumerate(results)]
    limit = settings.translation_limit or max(each.limits.position_limit for each in sources)
    settings = replace(settings, method=METHOD, translation_limit=limit)
    frames = list(dict.fromkeys(frame for each in sources for frame in each.calibration.sensors))
    reference, lenses = _reference(sources, frames, settings.reference.lstrip("/")), Lenses(sources)
    rig = {frame: sensor for frame in frames if (sensor := _sensor(frame, sources, lenses))}
    choice = choose_edges(
        [lenses.applied_to(x) for each in sources for x in each.edges()], sources, reference
    )
    for frame, doubt in lenses.doubts.items():
        for each in choice.graph.poses if frame == reference else [frame]:
            choice.doubts.setdefault(each, []).append(f"{frame}: " * (each != frame) + doubt)
    clocks, clock_notes = joined_clocks(choice.graph.edges, sources, reference)
    sensors = {}
    for frame in dict.fromkeys([reference, *frames]):
        if frame not in choice.graph.poses:
            sensors[frame] = _unplaced(frame, sources, reference)
            continue
        result = _placed(frame, choice, sources, reference, settings)
        result = replace(result, time_offset=clocks[frame][0], time_offset_sigma=clocks[frame][1])
        sensors[frame] = _with_own_errors(result, frame, sources, lenses, choice)
    made_of = listing([f"{each.name} ({each.calibration.method or 'typed'})" for each in sources])
    recorded = [each for source in sources for each in source.calibration.recorded]
    return Calibration(
        reference,
        sensors,
        METHOD,
        notes=(f"Combined from {made_of}.", *choice.notes, *lenses.notes, *clock_notes),
        rig=rig,
        tree=FrameTree({child: x for each in sources for child, x in each.calibration.tree.links.items()}),
        recorded=tuple(each for index, each in enumerate(recorded) if each not in recorded[:index]),
    ), settings


def _reference(sources: Sequence[Source], frames: Sequence[str], wanted: str) -> str:
    """By default the robot's own frame, or else the first result's reference."""
    if wanted and wanted not in frames:
        raise InputError(f"no result has the reference '{wanted}'; {suggestion(wanted, frames)}")
    references = [each.calibration.reference for each in sources]
    return wanted or next(filter(is_base, references), references[0])


def _sensor(frame: str, sources: Sequence[Source], lenses: Lenses) -> Sensor | None:
    """As the result with the chosen lens has it, or else as the last one does."""
    known = {each: each.calibration.rig[frame] for each in sources if frame in each.calibration.rig}
    if len({each.kind == "camera" for each in known.values()}) > 1:
        kinds = [f"a {KIND_NAMES[sensor.kind]} in {source.name}" for source, sensor in known.items()]
        raise InputError(f"{frame} is {listing(kinds)}; are these results of one rig?")
    chosen = lenses.source_of(frame)
    return known.get(chosen) if chosen else next(reversed(known.values()), None)


def _placed(
    frame: str, choice: Choice, sources: Sequence[Source], reference: str, settings: Settings
) -> SensorResult:
    graph = choice.graph
    own = [each for each in graph.edges if frame in (each.parent, each.child)]
    views = sum(sources[x].calibration.sensors[frame].views for x in {each.source for each in own})
    if frame == reference:
        return SensorResult("good", graph.poses[frame], np.zeros((6, 6)), views=views)
    covariance, causes = graph.uncertainty({frame: np.eye(6)})
    covariance = covariance + choice.spreads.get(frame, 0.0)
    is_kept = {
        name.frame: np.sum(effect**2, 1) > _MOSTLY * np.diag(covariance)
        for name, effect in causes.items()
        if isinstance(name, Kept)
    }
    # An axis is one of a reference, so what a result kept in another frame has no name in this one.
    direct = [sources[each.source] for each in own if (each.parent, each.child) == (reference, frame)]
    named = {axis for each in direct for axis in each.calibration.sensors[frame].kept}
    kept = tuple(axis for index, axis in enumerate(AXES) if axis in named and is_kept[frame][index])
    excused = tuple(axis for axis in kept if any(axis in each.excused(frame) for each in direct))
    judged, doubts = without_axes(covariance, excused), choice.doubts.get(frame, [])
    weak = weak_axes(judged, reference, settings)
    advice = [*weak, *doubts] or near_the_limits(judged, settings)
    if weak and not doubts:
        borrowed = [each for each, axes in is_kept.items() if axes.any() and not (each == frame and kept)]
        advice.append(
            f"That comes of axes of {listing(borrowed)} that no result measured. Add one that does."
            if borrowed
            else f"Add a result that ties it more closely to {reference}, or improve those that it rests on."
        )
    if kept:
        advice.append(
            f"No result measured {named_axes([AXES.index(x) for x in kept], reference)}, which is kept."
        )
    return SensorResult(
        "weak" if weak or doubts else "good",
        graph.poses[frame],
        covariance,
        views=views,
        advice=tuple(advice),
        kept=kept,
        excused=excused,
        in_doubt=bool(doubts),
        placed_on=graph.host_of(frame),
    )


def _unplaced(frame: str, sources: Sequence[Source], reference: str) -> SensorResult:
    results = {
        each.name: each.calibration.sensors[frame] for each in sources if frame in each.calibration.sensors
    }
    if any(each.pose for each in results.values()):
        advice = [f"No chain of results joins it to {reference}. Calibrate it with a sensor that is placed."]
    else:
        advice = [f"It failed in {name}. {' '.join(each.advice)}".strip() for name, each in results.items()]
    return SensorResult("failed", advice=tuple(advice))


def _with_own_errors(
    result: SensorResult, frame: str, sources: Sequence[Source], lenses: Lenses, choice: Choice
) -> SensorResult:
    """Each from the result that knows it best. Their priors are shared, so an average would be too sure."""
    used = {each.source for each in choice.graph.edges if frame in (each.parent, each.child)}
    known = [sources[number].calibration.sensors[frame] for number in sorted(used, reverse=True)]
    if timed := [each for each in known if each.readout is not None]:
        best = min(timed, key=lambda each: each.readout_sigma or np.inf)
        result = replace(result, readout=best.readout, readout_sigma=best.readout_sigma)
    if lenses.source_of(frame):
        return lenses.given_to(result, frame, choice.graph)
    for each in sorted(known, key=lambda x: next(iter(x.correction_sigmas.values()), np.inf), reverse=True):
        result = replace(
            result,
            corrections=result.corrections | each.corrections,
            correction_sigmas=result.correction_sigmas | each.correction_sigmas,
        )
    return result
