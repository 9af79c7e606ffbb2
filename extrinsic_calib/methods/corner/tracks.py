"""The corner's pose in each camera through time, which a camera cannot tell without a range finder."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.planar.track import Track, make_track
from extrinsic_calib.estimation.planar.views import Views
from extrinsic_calib.estimation.problem import State
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.corner.detections import FEWEST_EDGES, Rig
from extrinsic_calib.methods.corner.initialisation import REACH
from extrinsic_calib.methods.corner.matching import match_corners
from extrinsic_calib.model.measurement import STILL_GAP

_RELABELLINGS = Poses(np.array([np.roll(np.eye(3), turn, 1) for turn in range(3)]), np.zeros((3, 3)))
_SCAN_REACH = 0.6  # scan periods between an image and its scan, while the motion is unknown
_LARGEST_VIEW_SIGMA = 0.05  # metres and radians together, for a view to be part of a track


def initial_tracks(rig: Rig, placed: Mapping[str, Placement], tolerance: float) -> list[Track]:
    """For each camera, the images that show a corner where a range finder has one, with that one's pose."""
    tracks, first = [], None
    for frame in (each for each in placed if each in rig.lines):
        lines, poses = rig.lines[frame], Poses.from_change(np.zeros((len(rig.lines[frame]), 6)))
        best = np.zeros(len(lines))
        for finder in (each for each in placed if each in rig.corners):
            link, scans = placed[frame].inverse() @ placed[finder], rig.corners[finder]
            rows, scan = scans.nearest(lines.time - link.offset, REACH)
            corners = Poses.of(link.pose)[None] @ scans.finders[scan].inverse()
            scores = match_corners(corners, lines[rows], tolerance)[1]
            scores = scores.sum(2) * scans.valid[scan] * ((scores > 0).sum(2) >= FEWEST_EDGES)
            better = scores.max(1, initial=0) > best[rows]
            chosen, rows = corners[np.flatnonzero(better), scores[better].argmax(1)], rows[better]
            best[rows] = scores[better].max(1)
            poses.rotation[rows], poses.translation[rows] = chosen.rotation, chosen.translation
        rows = np.flatnonzero(best)
        if len(rows):
            turned = placed[frame].pose.rotation @ poses.rotation[rows]
            first = turned[best[rows].argmax()] if first is None else first
            poses = poses[rows] @ _RELABELLINGS[_labels(turned, lines.time[rows], first)]
            track = make_track(frame, lines.stamp[rows], lines.time[rows], np.inf, poses, np.zeros(0))
            tracks.append(
                replace(track, row=rows, reach=track.reach if rig.line.is_still else _nearest_scan(rig))
            )
    return sorted(tracks, key=lambda track: -len(track))


def _nearest_scan(rig: Rig) -> float:
    return min(_SCAN_REACH * max(rig.line.periods[frame] for frame in rig.patches), REACH)


def _labels(rotations: Array, times: Array, first: Array) -> Array:
    """Resolves the corner's threefold ambiguity, by the rotation nearest to the previous or the first.

    A square corner looks the same turned by thirds about its diagonal. A real one has skews and trims that
    belong to particular edges, so the edges must keep their numbers through the recording.
    """
    labels, last, then = [], first, -np.inf
    for rotation, time in zip(rotations, times, strict=True):
        choices = rotation @ _RELABELLINGS.rotation
        labels.append(int((choices * (last if time - then < STILL_GAP else first)).sum((1, 2)).argmax()))
        last, then = choices[labels[-1]], time
    return np.array(labels)


def fitted_tracks(rig: Rig, views: Views, state: State, covariance: Array) -> list[Track]:
    """Each camera's track through those fitted views that the measurements determine well."""
    tracks, poses = [], views.poses(state)
    determined = np.einsum("nii->n", covariance) < _LARGEST_VIEW_SIGMA**2
    for index, frame in enumerate(views.cameras):
        own, back = np.flatnonzero((views.camera == index) & determined), state.poses["pose", frame].inverse()
        rows, turn = views.track.row[own], np.kron(np.eye(2), back.rotation)
        lines, period = rig.lines[frame][rows], rig.line.periods[frame]
        seen = Poses.of(back) @ poses[own], turn @ covariance[own] @ turn.T
        track = make_track(frame, lines.stamp, lines.time, period, *seen)
        tracks.append(replace(track, row=rows[track.row]))
    return tracks
