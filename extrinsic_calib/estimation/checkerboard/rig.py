"""A rig's detections of a checkerboard, and what a method adds to them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from extrinsic_calib.estimation.camera_errors import CameraErrors
from extrinsic_calib.estimation.checkerboard.camera_fit import Clock, fit_camera
from extrinsic_calib.estimation.checkerboard.images import images_of
from extrinsic_calib.estimation.checkerboard.lens_fit import LensFit
from extrinsic_calib.estimation.planar.association import Association
from extrinsic_calib.estimation.planar.patches import Patches, gather_patches
from extrinsic_calib.estimation.planar.terms import PatchTerm, Plane, ViewTerm
from extrinsic_calib.estimation.planar.track import Track
from extrinsic_calib.estimation.planar.views import Views
from extrinsic_calib.estimation.problem import Key, Prior, State
from extrinsic_calib.estimation.range_errors import RangeErrors
from extrinsic_calib.estimation.spanning_tree import Match
from extrinsic_calib.estimation.timing import Timeline, timeline
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.checkerboard import Pattern
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.settings import Settings


@dataclass(frozen=True, eq=False)
class BoardMatch(Match):
    """The initial pose of one sensor in another, found by way of the checkerboard.

    `planes` are the room's, if the match found any. `ambiguity` is another pose that fits the same data.
    """

    scale: float = 1.0  # the true square over that of --square, as a range sensor measures it
    planes: Sequence[Plane] = ()
    ambiguity: "BoardMatch | None" = None


@dataclass(frozen=True, eq=False)
class Rig:
    """The detections by sensor: each camera's lens fit and track, and each range sensor's patches."""

    observed: ObservationSet
    line: Timeline
    pattern: Pattern
    lenses: dict[str, LensFit] = field(default_factory=dict)
    tracks: dict[str, Track] = field(default_factory=dict)
    patches: dict[str, Patches] = field(default_factory=dict)
    misfits: dict[str, str] = field(default_factory=dict)  # a sentence, if the lens in use does not fit
    notes: list[str] = field(default_factory=list)

    @property
    def errors(self) -> dict[str, CameraErrors | RangeErrors]:
        """Each sensor's error model."""
        return {f: each.model for f, each in self.lenses.items()} | {
            f: each.errors for f, each in self.patches.items()
        }


def gather(observed: ObservationSet, reference: str, pattern: Pattern, settings: Settings) -> Rig:
    """Sorts the observations by sensor, and reduces each camera's corners to a track of the board's poses."""
    series = observed.by_sensor()
    line = timeline(series, reference)
    rig = Rig(observed, line, pattern)
    for frame, seen in series.items():
        sensor = observed.sensors[frame]
        if sensor.camera is None:
            rig.patches[frame] = gather_patches(sensor, seen, line)
        elif images := images_of(seen, pattern):
            clock = Clock(np.array([each.stamp for each in seen]), line.times[frame], line.periods[frame])
            found = fit_camera(sensor, images, clock, settings)
            rig.misfits[frame] = found.misfit
            if found.lens is not None and found.track is not None:
                rig.lenses[frame], rig.tracks[frame] = found.lens, found.track
                rig.notes.extend(filter(None, [found.note]))
    return rig


Refinement = Callable[[State], tuple[list[ViewTerm], dict[Key, Prior]]]
"""Gives further terms of the range sensors, and their unknowns, matched at the best state so far."""


class Structure(ABC):
    """What the range sensors see: the board itself, or the room that it hangs in.

    `not_found` ends a sentence, by kind, about a range sensor with no patches in `{frames}` frames.
    """

    not_found: Mapping[str, str]
    unmatched_advice: str  # advice for a range sensor that has patches but no pose

    def __init__(self, rig: Rig, settings: Settings) -> None:
        self.rig, self.settings = rig, settings

    @abstractmethod
    def place(self, track: Track, patches: Patches) -> BoardMatch | None:
        """The range sensor's initial pose in the camera, with no prior."""

    @abstractmethod
    def planes(self, matches: Sequence[BoardMatch]) -> list[Plane]:
        """The structure's planes, as these matches found them."""

    @abstractmethod
    def assign(self, association: Association, planes: Sequence[Plane], scale: float) -> Array:
        """Each patch's plane, or -1."""

    @abstractmethod
    def next_step(self, frame: str, camera: str, boards: Poses) -> str:
        """Advice on what to record next. `boards` are the poses in the camera that the sensor has shared."""

    def refinements(self, associations: Sequence[Association], views: Views) -> list[Refinement]:
        """What is tried after the planes, in turn. Each replaces the one before, if it agrees with them."""
        return []

    def terms(
        self, associations: Sequence[Association], planes: Sequence[Plane], views: Views, state: State
    ) -> tuple[list[ViewTerm], dict[Key, Prior]]:
        """The range sensors' terms, and the unknowns that they bring."""
        terms: list[ViewTerm] = []
        priors: dict[Key, Prior] = {}
        for each in associations:
            for index, plane in enumerate(planes):
                if len(own := each[each.plane == index]):
                    terms.append(PatchTerm(own.instants(views), own.patches, plane))
                    priors |= plane.priors
        return terms, priors
