"""What the kept measurements say about each sensor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.estimation.estimate import Estimate
from extrinsic_calib.estimation.verdict import LeftOut, check_left_out
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.judging import Findings
from extrinsic_calib.methods.planar.terms import ViewTerm
from extrinsic_calib.methods.planar.views import Views
from extrinsic_calib.settings import Settings

_HIGHLIGHTS, _STILL_HIGHLIGHTS = 3, 12


@dataclass(frozen=True, eq=False)
class Solution:
    estimate: Estimate
    views: Views
    terms: Sequence[ViewTerm]  # the first ones of the estimate


class Shared:
    """The views that each sensor shares with another."""

    def __init__(self, solution: Solution) -> None:
        self._views, self._state = solution.views, solution.estimate.state
        pairs = zip(solution.terms, solution.estimate.uncertainty.left_out_residuals(), strict=False)
        self._checks = [(term, *found) for term, left in pairs if (found := term.misses(left)) is not None]
        self._terms = solution.terms
        self.frames = {term.frame for term in solution.terms if len(self._own(term.frame)[0])}

    def findings(self, frame: str, settings: Settings, next_step: str) -> Findings:
        view, stamp = self._own(frame)
        places = len(np.unique(self._views.track.place[view]))
        return Findings(len(stamp), places, self._left_out(view, frame, settings), "", next_step, {})

    def poses(self, frame: str) -> tuple[str, Poses]:
        """The camera whose views the sensor mostly shared, and the structure's poses in that camera."""
        view = np.unique(self._own(frame)[0])
        camera = self._views.cameras[np.bincount(self._views.camera[view]).argmax()]
        camera = frame if frame in self._views.cameras else camera
        return camera, Poses.of(self._state.poses["pose", camera].inverse()) @ self._views.poses(self._state)[
            view
        ]

    def highlights(self, frame: str) -> list[int]:
        """From each part of the recording, the camera's frame in which things were stillest."""
        (view, stamp), speed = self._own(frame), self._views.track.speed
        parts = np.array_split(np.arange(len(stamp)), _HIGHLIGHTS if speed.any() else _STILL_HIGHLIGHTS)
        return [int(stamp[part[speed[view[part]].argmin()]]) for part in parts if len(part)]

    def _own(self, frame: str) -> tuple[Array, Array]:
        """The views and stamps of the sensor's frames that the fit kept beside another sensor's."""
        others = np.concatenate(
            [np.zeros(0, int), *(t.view[t.kept] for t in self._terms if t.frame != frame)]
        )
        own = [(t.view[t.kept], t.stamp[t.kept]) for t in self._terms if t.frame == frame]
        view, stamp = (np.concatenate(each) for each in zip(*own, strict=True))
        view, stamp = view[np.isin(view, others)], stamp[np.isin(view, others)]
        stamp, first = np.unique(stamp, return_index=True)
        return view[first], stamp

    def _left_out(self, shared: Array, frame: str, settings: Settings) -> LeftOut:
        """A camera whose frames hold the views is judged by what the others measured in them."""
        own = [each for each in self._checks if each[0].frame == frame]
        parts = [
            [
                each[np.isin(term.view, shared) | bool(own)]
                for each in (misses, ranges, self._views.folds[term.view])
            ]
            for term, misses, ranges in own or self._checks
        ]
        misses, ranges, folds = (np.concatenate(each) for each in zip(*parts, strict=True))
        return check_left_out(misses, ranges, folds, settings)
