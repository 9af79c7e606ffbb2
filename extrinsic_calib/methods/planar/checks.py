"""What the kept measurements say about each sensor."""

from collections.abc import Sequence

import numpy as np

from extrinsic_calib.estimation.estimate import Estimate
from extrinsic_calib.estimation.verdict import LeftOut, check_left_out
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.planar.terms import ViewTerm
from extrinsic_calib.methods.planar.views import Views
from extrinsic_calib.settings import Settings

_HIGHLIGHTS, _STILL_HIGHLIGHTS = 3, 12


class Shared:
    """The views that each sensor shares with another. `terms` are the first ones of the estimate."""

    def __init__(self, terms: Sequence[ViewTerm], views: Views, fit: Estimate) -> None:
        self._views = views
        pairs = zip(terms, fit.uncertainty.left_out_residuals(), strict=False)
        self._checks = [(term, *found) for term, left in pairs if (found := term.misses(left)) is not None]

    def views(self, frame: str) -> Array:
        return np.unique(
            np.concatenate([t.view[t.kept & self._concerns(t, frame)] for t, *_ in self._checks])
        )

    def stamps(self, frame: str) -> Array:
        """Of the sensor's own frames that the fit kept."""
        anchored = self.views(frame)[self._anchored(frame)[self.views(frame)]]
        own = [term.stamp[term.kept] for term, *_ in self._checks if term.frame == frame]
        return np.unique(np.concatenate([self._views.track.stamp[anchored], *own]))

    def places(self, frame: str) -> int:
        return len(np.unique(self._views.track.place[self.views(frame)]))

    def left_out(self, frame: str, settings: Settings) -> LeftOut:
        parts = [
            [each[self._concerns(term, frame)] for each in (misses, ranges, self._views.folds[term.view])]
            for term, misses, ranges in self._checks
        ]
        misses, ranges, folds = (np.concatenate(each) for each in zip(*parts, strict=True))
        return check_left_out(misses, ranges, folds, settings)

    def highlights(self, frame: str) -> list[int]:
        """From each part of the recording, the camera's frame in which things were stillest."""
        track = self._views.track
        rows = [(t.view[t.kept], t.stamp[t.kept]) for t, *_ in self._checks if t.frame == frame]
        anchored = self.views(frame)[self._anchored(frame)[self.views(frame)]]
        view, stamp = (
            np.concatenate(each) for each in zip((anchored, track.stamp[anchored]), *rows, strict=True)
        )
        parts = np.array_split(np.argsort(stamp), _HIGHLIGHTS if track.speed.any() else _STILL_HIGHLIGHTS)
        return sorted({int(stamp[part[track.speed[view[part]].argmin()]]) for part in parts if len(part)})

    def _anchored(self, frame: str) -> Array:
        return np.asarray(np.array(self._views.cameras)[self._views.camera] == frame)

    def _concerns(self, term: ViewTerm, frame: str) -> Array:
        """A camera is judged by what the others measured in its views."""
        return np.asarray(self._anchored(frame)[term.view] | (term.frame == frame))
