"""Names the views of a checkerboard, leaves out those that the user names, and sums up each one's outcome.

The names come from the observations alone, so no solve and no choice of views can change them.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.estimation.checkerboard.images import images_of
from extrinsic_calib.estimation.planar.track import places_of
from extrinsic_calib.estimation.timing import timeline
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model.observation import Observation, ObservationSet
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.model.views import NamedView, Outcome
from extrinsic_calib.perception.checkerboard.layout import pattern_of

_SHORTEST_REST = 0.45  # seconds at one place that make it a view of its own
_CLEARANCE = 1.0  # seconds from every other view, for a place at which the board did not rest
_NOMINAL_SQUARE = 0.08  # metres; places are measured in squares, so that --square cannot rename them
LEFT_OUT, _NO_DATA = Outcome("left out by the user"), Outcome("no data")
_NAMES_IN_AN_ERROR = 3


def named_views(observed: ObservationSet, settings: Settings) -> list[NamedView]:
    """In order of time. Every observation is in one, but for an IMU's."""
    series = observed.seeing().by_sensor()
    if not series:
        return []
    frames = sorted(series, key=lambda frame: observed.sensors[frame].camera is None)
    line = timeline(series, frames[0])
    every = np.concatenate(list(line.times.values()))
    if line.is_still:
        starts = ends = np.unique(every)
    else:
        cameras = [(series[f], line.times[f]) for f in frames if observed.sensors[f].camera]
        starts, ends = _rests(cameras, settings) or (every[:1], every[:1])
    borders, middles = (ends[:-1] + starts[1:]) / 2, (starts + ends) / 2
    members: list[dict[str, list[Observation]]] = [{} for _ in starts]
    for frame in frames:
        view = np.searchsorted(borders, line.times[frame])
        for row in np.argsort(np.abs(line.times[frame] - middles[view]), kind="stable"):
            members[view[row]].setdefault(frame, []).append(series[frame][row])
    if line.is_still:
        names = [_file_name(each) or str(number) for number, each in enumerate(members, 1)]
    else:
        edges = np.r_[every.min(), borders, every.max()] - every.min()
        names = [f"{edges[index]:.1f}-{edges[index + 1]:.1f}s" for index in range(len(starts))]
    return [
        NamedView(name, each, name in settings.without_views)
        for name, each in zip(_distinct(names), members, strict=True)
    ]


def without_views(observed: ObservationSet, views: Sequence[NamedView], settings: Settings) -> ObservationSet:
    """Those left out lose their detections but keep their stamps, so the timeline stays as it was."""
    names = [view.name for view in views]
    if unknown := [name for name in settings.without_views if name not in names]:
        known = ", ".join(names[:_NAMES_IN_AN_ERROR]) + ", ..." * (len(names) > _NAMES_IN_AN_ERROR)
        raise InputError(
            f"--without-views: there is no view '{unknown[0]}'; "
            f"the report lists the {len(names)} names ({known})"
        )
    if views and all(view.is_left_out for view in views):
        raise InputError("--without-views leaves out every view")
    gone = {
        (frame, each.stamp)
        for view in views
        if view.is_left_out
        for frame, own in view.observations.items()
        for each in own
    }
    kept = [replace(o, table=o.table[:0]) if (o.frame, o.stamp) in gone else o for o in observed.observations]
    return replace(observed, observations=kept)


def with_outcomes(
    view: NamedView, frames: Iterable[str], outcomes: Mapping[str, Mapping[int, Outcome]]
) -> NamedView:
    """`outcomes` are the solver's, by frame and stamp."""

    def summed(frame: str) -> Outcome:
        if view.is_left_out:
            return LEFT_OUT
        if not (own := view.observations.get(frame)):
            return _NO_DATA
        found = [outcomes[frame][each.stamp] for each in [o for o in own if len(o.table)] or own]
        reasons = Counter(each.reason for each in found)
        reason = "" if "" in reasons else reasons.most_common(1)[0][0]
        alike = [each for each in found if each.reason == reason]
        metres, pixels = _rms([each.metres for each in alike]), _rms([each.pixels for each in alike])
        return replace(alike[0], metres=metres, pixels=pixels)

    return replace(view, outcomes={frame: summed(frame) for frame in frames})


def _rests(
    cameras: Iterable[tuple[Sequence[Observation], Array]], settings: Settings
) -> tuple[Array, Array] | None:
    """The starts and ends of the stays at one place. The longest are taken first, and none overlap."""
    pattern, stays = replace(pattern_of(settings), square=_NOMINAL_SQUARE), []
    for series, times in cameras:
        if images := images_of(series, pattern):
            steps = norm(np.diff(images.poses.translation, axis=0, append=np.inf))
            place = places_of(images.poses, np.argsort(steps, kind="stable"))
            runs = np.split(times[images.row], np.flatnonzero(np.diff(place)) + 1)
            stays += [(run[0], run[-1]) for run in runs]
    taken = np.zeros((0, 2))
    for start, end in sorted(stays, key=lambda each: each[0] - each[1]):
        clearance = 0.0 if end - start >= _SHORTEST_REST else _CLEARANCE
        if np.all((start - taken[:, 1] > clearance) | (taken[:, 0] - end > clearance)):
            taken = np.vstack([taken, [start, end]])
    return (np.sort(taken[:, 0]), np.sort(taken[:, 1])) if len(taken) else None


def _file_name(members: Mapping[str, Sequence[Observation]]) -> str:
    """As one word that a shell, a list with commas and the parser of flags all leave alone."""
    name = next((each.name for own in members.values() for each in own if each.name), "")
    return re.sub(r"^-|[^\w./+-]", "_", name)


def _distinct(names: Iterable[str]) -> list[str]:
    """A name that comes again, as when two folders hold files of one name, gets @2, @3 and so on."""
    counts, result = Counter[str](), []
    for name in names:
        counts[name] += 1
        result.append(name if counts[name] == 1 else f"{name}@{counts[name]}")
    return result


def _rms(values: Sequence[float | None]) -> float | None:
    known = [each for each in values if each is not None]
    return float(np.sqrt(np.mean(np.square(known)))) if known else None
