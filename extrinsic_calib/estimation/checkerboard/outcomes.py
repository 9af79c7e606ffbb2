"""What became of each measurement of a checkerboard: its residual, or why it was not used."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.checkerboard.lens_fit import LensFit
from extrinsic_calib.estimation.checkerboard.rig import Rig
from extrinsic_calib.estimation.planar.solution import Shared
from extrinsic_calib.estimation.planar.views import MOST_VIEWS, PER_PLACE, Views, merge_tracks
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.geometry.lens_errors import with_errors
from extrinsic_calib.model.calibration import SensorResult
from extrinsic_calib.model.views import Outcome

_NO_BOARD = Outcome("no board in the image")
_BLURRED = Outcome("blurred, or its corners do not fit the lens", is_suspect=True)
_FLEETING = Outcome("the board was seen too briefly to follow its motion")
_UNPLACED = Outcome("detected, but the sensor has no pose")
_UNSHARED = Outcome("no other sensor's data to compare it with")
_NO_IMAGE = Outcome("no usable image at that time")
_SPARE = Outcome("not needed: the fit has enough such views")
_STRAY_IMAGE = Outcome("its board is not where another camera sees it", is_suspect=True)
_OUTLIER = "an outlier"
# By method: why a range sensor has no patch, and why its patches were not matched.
_OF_PATCHES = {
    "board": ("no patch of the board's size", "its patch is not where the board is"),
    "wall": ("no plane found", "its patches are on none of the fitted planes"),
}


def outcomes_of(
    rig: Rig, results: Mapping[str, SensorResult], shared: Shared | None
) -> dict[str, dict[int, Outcome]]:
    """By frame and stamp. Each stage that a measurement reached overwrites what the one before said of it."""
    placed = {
        frame: Placement(each.pose, each.time_offset - rig.line.shifts[frame])
        for frame, each in results.items()
        if shared and each.pose and frame in shared.frames
    }
    tracks = sorted((rig.tracks[f] for f in placed if f in rig.tracks), key=lambda each: -len(each))
    views = merge_tracks(tracks, placed) if tracks else None
    outcomes = {}
    for frame in rig.observed.by_sensor():
        own = _before_the_fit(rig, frame)
        if shared and views and frame in placed:
            fitted = shared.residuals(frame)
            own |= _unmatched(rig, frame, placed[frame].offset, views, list(fitted), shared.count)
            for stamp, (is_kept, metres) in fitted.items():
                own[stamp] = Outcome("" if is_kept else _OUTLIER, metres, is_suspect=not is_kept)
        if frame in rig.lenses:
            for stamp, pixels in _reprojection_errors(rig, frame, rig.lenses[frame]).items():
                own[stamp] = replace(own[stamp], pixels=pixels)
        outcomes[frame] = own
    return outcomes


def _before_the_fit(rig: Rig, frame: str) -> dict[int, Outcome]:
    series = rig.observed.of(frame)
    if frame in rig.patches:
        nothing = Outcome(_OF_PATCHES[rig.observed.method][0])
        found = dict.fromkeys(rig.patches[frame].stamp.tolist(), _UNPLACED)
        return {each.stamp: found.get(each.stamp, nothing) for each in series}
    own = {each.stamp: _BLURRED if len(each.table) else _NO_BOARD for each in series}
    if frame in rig.lenses:
        own |= {series[row].stamp: _FLEETING for row in rig.lenses[frame].images.row}
        own |= dict.fromkeys(rig.tracks[frame].stamp.tolist(), _UNPLACED)
    return own


def _unmatched(
    rig: Rig, frame: str, offset: float, views: Views, fitted: list[int], count: int
) -> dict[int, Outcome]:
    """Why each of a placed sensor's detections would be missing from the fit, which has `count` views.

    `views` are all that there were to choose from, and `fitted` the sensor's stamps in the fit.
    """
    detections = rig.patches[frame] if frame in rig.patches else rig.tracks[frame]
    rows, view = views.track.nearest(detections.time + offset)
    stamps, place = detections.stamp[rows], views.track.place[view]
    firsts = np.unique(stamps, return_index=True)[1]
    taken = np.bincount(place[firsts][np.isin(stamps[firsts], fitted)], minlength=len(views))
    is_spare = (taken[place] >= (PER_PLACE if rig.line.is_still else 1)) | (count >= MOST_VIEWS)
    is_own = np.array(views.cameras)[views.camera[view]] == frame
    stray = _STRAY_IMAGE
    if frame in rig.patches:
        stray = Outcome(_OF_PATCHES[rig.observed.method][1], is_suspect=True)
    return dict.fromkeys(detections.stamp.tolist(), _NO_IMAGE) | {
        stamp: _SPARE if spare else _UNSHARED if own else stray
        for stamp, spare, own in zip(stamps.tolist(), is_spare, is_own, strict=True)
    }


def _reprojection_errors(rig: Rig, frame: str, fit: LensFit) -> dict[int, float]:
    """The root mean square of each image's corners, by stamp."""
    series = rig.observed.of(frame)
    distances = fit.images.reprojection_errors(with_errors(fit.model.camera, fit.errors), fit.errors)
    sizes = np.sqrt(np.nansum(distances**2, 1) / np.maximum(np.isfinite(distances).sum(1), 1))
    return {series[row].stamp: float(size) for row, size in zip(fit.images.row, sizes, strict=True)}
