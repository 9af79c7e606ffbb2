"""A rig's sightings of a checkerboard, and what a method adds to them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from extrinsic_calib.estimation.problem import Key, Prior, State
from extrinsic_calib.estimation.timing import Timeline, timeline
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.observations import Evidence
from extrinsic_calib.methods.pattern.layout import Pattern, pattern_of
from extrinsic_calib.methods.pattern.lens_fit import LensFit, fit_lens
from extrinsic_calib.methods.placement import Match
from extrinsic_calib.methods.planar.attached import Attached
from extrinsic_calib.methods.planar.patches import Patches, gather_patches
from extrinsic_calib.methods.planar.terms import PatchTerm, Plane, ViewTerm
from extrinsic_calib.methods.planar.track import Track, make_track
from extrinsic_calib.methods.planar.views import Views
from extrinsic_calib.settings import Settings


@dataclass(frozen=True, eq=False)
class Link(Match):
    """A twin is another pose that fits the same data."""

    scale: float = 1.0  # the true square over the given one, as a range sensor measures it
    planes: Sequence[Plane] = ()
    twin: "Link | None" = None


@dataclass(frozen=True, eq=False)
class Rig:
    evidence: Evidence
    line: Timeline
    pattern: Pattern
    lenses: dict[str, LensFit] = field(default_factory=dict)
    tracks: dict[str, Track] = field(default_factory=dict)
    patches: dict[str, Patches] = field(default_factory=dict)


def gather(evidence: Evidence, reference: str, settings: Settings) -> Rig:
    series = evidence.by_sensor()
    line = timeline(series, reference)
    rig = Rig(evidence, line, pattern_of(settings))
    for frame, seen in series.items():
        sensor = evidence.sensors[frame]
        if sensor.camera is None:
            rig.patches[frame] = gather_patches(sensor, seen, line)
        elif lens := fit_lens(seen, sensor.camera, rig.pattern):
            rig.lenses[frame] = lens
            stamp, time = np.array([each.stamp for each in seen])[lens.row], line.times[frame][lens.row]
            rig.tracks[frame] = make_track(
                frame, stamp, time, line.periods[frame], lens.poses, lens.covariance
            )
    return rig


class Structure(ABC):
    """What the range sensors see: the board itself, or the room that it hangs in.

    `not_found` ends a sentence, by kind, about a range sensor with no patches in `{frames}` frames.
    """

    not_found: Mapping[str, str]
    no_link: str  # advice for a range sensor that has patches but no pose

    def __init__(self, rig: Rig, settings: Settings) -> None:
        self.rig, self.settings = rig, settings

    @abstractmethod
    def place(self, track: Track, patches: Patches) -> Link | None:
        """The range sensor in the camera."""

    @abstractmethod
    def planes(self, links: Sequence[Link]) -> list[Plane]: ...

    @abstractmethod
    def assign(self, attached: Attached, planes: Sequence[Plane], scale: float) -> Array:
        """Each patch's plane, or -1."""

    @abstractmethod
    def next_step(self, frame: str, camera: str, boards: Poses) -> str:
        """`boards` are the poses in the camera that the sensor has shared so far."""

    def terms(
        self, attached: Sequence[Attached], planes: Sequence[Plane], views: Views, state: State
    ) -> tuple[list[ViewTerm], dict[Key, Prior]]:
        """The range sensors' terms, and the unknowns that they bring."""
        terms: list[ViewTerm] = []
        priors: dict[Key, Prior] = {}
        for each in attached:
            for index, plane in enumerate(planes):
                if len(own := each[each.plane == index]):
                    terms.append(PatchTerm(own.instants(views), own.patches, plane))
                    priors |= plane.priors
        return terms, priors
