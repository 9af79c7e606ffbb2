"""Drops views from a run that is still gathering.

A view's name changes as observations come, so each dropped view is remembered by one of its measurements.
Whichever view holds that measurement at the next solve is left out.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.estimation.timing import Timeline, timeline
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.io.files.text import write_atomically
from extrinsic_calib.methods.base import Method
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.observation import Observation, ObservationSet
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.model.views import NamedView, Outcome
from extrinsic_calib.pipeline.changed_lenses import through_the_best_lenses
from extrinsic_calib.pipeline.solve import choose_reference, solve
from extrinsic_calib.pipeline.views import LEFT_OUT, named_views, without_views

DROPPED = "dropped_views.json"
_STRETCH = 3  # seconds that are listed as one view, where there is no board to name views by


def key_of(view: NamedView) -> str:
    """Names the measurement at the middle of its rest."""
    return _key(next(iter(view.observations.values()))[0])


class ViewChoice:
    """Solves without the dropped views. They are kept in `out` for a solver that `resumes` its journal."""

    def __init__(self, method: Method, out: Path, resumes: bool) -> None:
        self._method, self._path = method, out / DROPPED
        self._dropped = frozenset[str]()  # replaced whole, since `solve` reads it on another thread
        if resumes:
            with suppress(OSError, ValueError, TypeError):
                self._dropped = frozenset(map(str, json.loads(self._path.read_bytes())))
        else:
            self.clear()

    def choose(self, views: Sequence[NamedView], key: str, is_used: bool) -> str:
        """Drops or restores the one of the newest `views` that holds the measurement `key`."""
        view = next((each for each in views if key in _keys(each)), None)
        if view is None:
            raise InputError("there is no such view any more")
        dropped = self._dropped - _keys(view) if is_used else self._dropped | {key}
        if all(dropped & _keys(each) for each in views):
            raise InputError("the last view cannot be dropped; reset starts afresh")
        write_atomically(self._path, json.dumps(sorted(dropped)).encode())
        self._dropped = dropped
        return f"{'Restored' if is_used else 'Dropped'} the view {view.name}."

    def clear(self) -> None:
        self._dropped = frozenset()
        with suppress(OSError):  # a run that resumes would find none of its measurements there
            self._path.unlink()

    def solve(self, observed: ObservationSet, settings: Settings) -> Calibration:
        """As `pipeline.solve`. The views are in the report's data, unless the method has no target."""
        return through_the_best_lenses(
            observed, lambda one: self._solve(replace(one, set_aside={}), settings)
        )

    def as_saved(
        self, calibration: Calibration, observed: ObservationSet, settings: Settings
    ) -> tuple[Calibration, ObservationSet, Settings]:
        """What to save of one solve, so that solving the saved files gives the same result."""
        views = calibration.report_data.views
        chosen = _without(views, settings)
        if self._method.view_span:
            return calibration, observed, chosen
        notes = calibration.notes
        if chosen.without_views:
            notes += (f"Dropped on the live page: {', '.join(chosen.without_views)}.",)
        unlisted = _with_views(replace(calibration, notes=notes), ())
        return unlisted, without_views(observed, views, chosen), settings

    def _solve(self, observed: ObservationSet, settings: Settings) -> Calibration:
        method = self._method
        if method.view_span:
            views = self._marked(named_views(observed, settings)) if self._dropped else []
            return solve(method, observed, _without(views, settings))
        if method.needs_motion or method.needs_initial_poses:
            return solve(method, observed, settings)
        line = timeline(observed.by_sensor(), choose_reference(method, observed.sensors.values(), settings))
        stretches = _stretches(observed, line)
        views = self._marked(list(stretches.values()))
        calibration = solve(method, without_views(observed, views, _without(views, settings)), settings)
        views = [
            replace(view, outcomes={f: _outcome(view, number, f, line, calibration) for f in line.times})
            for number, view in zip(stretches, views, strict=True)
        ]
        return _with_views(calibration, views)

    def _marked(self, views: Sequence[NamedView]) -> list[NamedView]:
        """If later observations have merged all views into dropped ones, none is left out."""
        dropped = self._dropped
        marked = [replace(view, is_left_out=bool(dropped and dropped & _keys(view))) for view in views]
        return list(views) if all(view.is_left_out for view in marked) else marked


def _without(views: Sequence[NamedView], settings: Settings) -> Settings:
    return replace(settings, without_views=[view.name for view in views if view.is_left_out])


def _key(observation: Observation) -> str:
    return f"{observation.stamp} {observation.frame}"


def _keys(view: NamedView) -> set[str]:
    return {_key(each) for own in view.observations.values() for each in own}


def _with_views(calibration: Calibration, views: Sequence[NamedView]) -> Calibration:
    return replace(calibration, report_data=replace(calibration.report_data, views=views))


def _numbers(times: Array, line: Timeline) -> Array:
    """Of the stretch that each time is in."""
    return np.asarray(times.round() if line.is_still else times.clip(0) // _STRETCH, int)


def _stretches(observed: ObservationSet, line: Timeline) -> dict[int, NamedView]:
    """By number: each still view, or each few seconds, in which something was found."""
    members: dict[int, dict[str, list[Observation]]] = {}
    for frame, series in observed.by_sensor().items():
        for number, each in zip(_numbers(line.times[frame], line).tolist(), series, strict=True):
            if len(each.table):
                members.setdefault(number, {}).setdefault(frame, []).append(each)
    return {
        n: NamedView(str(n + 1) if line.is_still else f"{n * _STRETCH}-{(n + 1) * _STRETCH}s", members[n])
        for n in sorted(members)
    }


def _outcome(view: NamedView, number: int, frame: str, line: Timeline, calibration: Calibration) -> Outcome:
    if view.is_left_out:
        return LEFT_OUT
    if frame not in view.observations:
        return Outcome("nothing found")
    residuals = calibration.report_data.residuals.get(frame)
    sizes = norm(residuals.offset[_numbers(residuals.time, line) == number]) if residuals else np.zeros(0)
    return Outcome(metres=float(np.sqrt(np.mean(sizes**2)))) if len(sizes) else Outcome("not used")
