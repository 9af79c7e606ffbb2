"""A solved problem, and each sensor's diagnostics from its inliers and held-out residuals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.estimation.assessment import Diagnostics, stillest
from extrinsic_calib.estimation.estimate import Estimate
from extrinsic_calib.estimation.planar.terms import ViewTerm
from extrinsic_calib.estimation.planar.views import Views
from extrinsic_calib.estimation.verdict import HeldOutCheck, check_held_out
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model.report_data import HeldOutResiduals
from extrinsic_calib.model.settings import Settings


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of a bundle adjustment, with the views and the terms that it was made from."""

    estimate: Estimate
    views: Views
    terms: Sequence[ViewTerm]  # the first ones of the estimate


class Shared:
    """The views that each sensor shares with another. Only those constrain its pose."""

    def __init__(self, solution: Solution) -> None:
        self._views, self._state = solution.views, solution.estimate.state
        pairs = zip(solution.terms, solution.estimate.uncertainty.held_out_residuals(), strict=False)
        self._checks = [
            (term, *found) for term, held_out in pairs if (found := term.in_metres(held_out)) is not None
        ]
        self._terms, self.count = [t for t in solution.terms if not t.is_auxiliary], len(solution.views)
        self.frames = {term.frame for term in self._terms if len(self._own(term.frame)[0])}

    def diagnostics(self, frame: str, settings: Settings, next_step: str) -> Diagnostics:
        view, stamp = self._own(frame)
        places = len(np.unique(self._views.track.place[view]))
        held_out, speed = self._held_out(view, frame, settings), self._views.track.speed
        return Diagnostics(
            len(stamp), places, held_out, "", next_step, {}, stillest(stamp, speed[view], bool(speed.any()))
        )

    def residuals(self, frame: str) -> dict[int, tuple[bool, float | None]]:
        """By stamp: whether a measurement is an inlier, and its held-out residual in metres, if it has one.

        Of several detections, it is the root mean square of the inliers, or of all if none is one.
        """
        found: dict[int, tuple[bool, float | None]] = {}
        for term in self._terms:
            if term.frame == frame and not term.may_reject:
                found |= dict.fromkeys(term.stamp.tolist(), (True, None))
        if own := [(t.stamp, t.kept, norm(offsets)) for t, offsets, _ in self._checks if t.frame == frame]:
            stamps, kept, sizes = map(np.concatenate, zip(*own, strict=True))
            for stamp in np.unique(stamps).tolist():
                rows = stamps == stamp
                is_kept = bool(kept[rows].any())
                found[stamp] = is_kept, float(np.sqrt(np.mean(sizes[rows & (kept == is_kept)] ** 2)))
        return found

    def poses(self, frame: str) -> tuple[str, Poses]:
        """The camera whose views the sensor mostly shared, and the structure's poses in that camera."""
        view = np.unique(self._own(frame)[0])
        camera = self._views.cameras[np.bincount(self._views.camera[view]).argmax()]
        camera = frame if frame in self._views.cameras else camera
        return camera, Poses.of(self._state.poses["pose", camera].inverse()) @ self._views.poses(self._state)[
            view
        ]

    def _own(self, frame: str) -> tuple[Array, Array]:
        """The views and stamps of the sensor's inlier measurements that another sensor's inliers share."""
        others = np.concatenate(
            [np.zeros(0, int), *(t.view[t.kept] for t in self._terms if t.frame != frame)]
        )
        own = [(t.view[t.kept], t.stamp[t.kept]) for t in self._terms if t.frame == frame]
        view, stamp = (np.concatenate(each) for each in zip(*own, strict=True))
        view, stamp = view[np.isin(view, others)], stamp[np.isin(view, others)]
        stamp, first = np.unique(stamp, return_index=True)
        return view[first], stamp

    def _held_out(self, shared: Array, frame: str, settings: Settings) -> HeldOutCheck:
        """Checks the sensor's held-out residuals.

        A camera whose images define the views has none of its own, so it is judged by those of the other
        sensors in its views.
        """
        own = [each for each in self._checks if each[0].frame == frame]
        parts, views = [], []
        for term, offsets, points in own or self._checks:
            rows = np.isin(term.view, shared) | bool(own)
            views.append(term.view[rows])
            parts.append(HeldOutResiduals(self._views.track.time[views[-1]], points[rows], offsets[rows]))
        view = np.concatenate(views)
        checked = check_held_out(HeldOutResiduals.joined(parts), self._views.folds[view], settings)
        if own:
            return checked
        structure = self._state.poses["pose", frame].inverse().apply(self._state.views[view, :3])
        return replace(checked, residuals=replace(checked.residuals, spot=structure))
