"""Gives each camera one lens, and brings the poses of all results to it.

A pose holds for the lens that it was found with. The lenses are joined by ellipsoidal intersection, which
takes in each direction what the surer one knows. A product of their densities would be too sure: they all
start from the same given intrinsics, whose prior would then count several times.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.combination.sources import Source
from extrinsic_calib.estimation.pose_graph import Edge, PoseGraph, less_a_part
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.lens_errors import image_grid, pixels_by_points
from extrinsic_calib.geometry.propagation import carried
from extrinsic_calib.geometry.vectors import Array, norm, skew
from extrinsic_calib.model.calibration import SensorResult
from extrinsic_calib.model.projection import (
    MIDDLE,
    ProjectionCovariance,
    intrinsics_of,
    size_of,
    with_intrinsics,
)
from extrinsic_calib.report.comparison import PIXEL_SIGMAS

_MODEL_ERROR = 0.5  # pixels by which two lens models may differ, and still be of one lens
_GROSS = 0.05  # of the focal length; lenses with no covariance that are further apart are not of one camera
_MOST_EXPLAINED = 0.95  # of a pose's variance, that is put down to its lens


@dataclass(frozen=True)
class OfTheLens:
    """A cause of error: that of a camera's chosen lens."""

    frame: str


@dataclass(frozen=True, eq=False)
class _Shift:
    """How a camera's frame moves as its lens is replaced by the chosen one, as in `ProjectionCovariance`.

    `own` and `chosen` [6, k] are what the errors of each lens do to it.
    """

    change: Array
    own: Array
    chosen: Array


@dataclass(frozen=True, eq=False)
class _Lens:
    """`root` is a square root of the joint covariance of its pose and its intrinsics, if it was estimated."""

    source: Source
    camera: Camera
    is_estimated: bool
    projection: ProjectionCovariance | None
    root: Array

    @classmethod
    def of(cls, source: Source, frame: str) -> "_Lens | None":
        if (camera := source.calibration.lens(frame)) is None:
            return None
        result = source.calibration.sensors[frame]
        projection, root = result.projection if result.camera else None, np.zeros((6, 0))
        if projection:
            sigmas = np.sqrt(np.diag(projection.covariance).clip(1e-30))
            variances, axes = np.linalg.eigh(projection.covariance / np.outer(sigmas, sigmas))
            root = sigmas[:, None] * axes * np.sqrt(variances.clip(0))
        is_estimated = result.camera is not None or camera != source.calibration.given_lens(frame)
        return cls(source, camera, is_estimated, projection, root)

    def pixel_errors(self, rays: Array) -> Array:
        """[2 n, k]"""
        if self.projection is None:
            return np.zeros((2 * len(rays), 0))
        slopes = np.nan_to_num(self.projection.by_intrinsics(self.camera, rays)).reshape(2 * len(rays), -1)
        return np.asarray(slopes @ self.root[6 : 6 + slopes.shape[1]])

    def rank(self, frame: str) -> tuple[bool, bool, float]:
        """The least is the best. Rounding errors, which differ between computers, do not break a tie."""
        rays = _rays(self.camera, self.camera)
        sigma = np.linalg.norm(self.pixel_errors(rays)) / self.camera.focal if self.projection else np.inf
        return not self.is_estimated, self.is_doubted(frame), round(float(sigma), 7)

    def is_doubted(self, frame: str) -> bool:
        return frame != self.source.calibration.reference and bool(self.source.doubt(frame))

    def with_what_is_surer_in(self, other: "_Lens") -> "_Lens":
        """The other's information is put in terms of `root`, in which this one's is the identity."""
        if (
            not self.projection
            or other.root.shape != self.root.shape
            or other.camera.model != self.camera.model
        ):
            return self
        rays = _rays(self.camera, other.camera)
        own, others = self.pixel_errors(rays), other.pixel_errors(rays)
        weighted = np.linalg.solve(others @ others.T + _MODEL_ERROR**2 * np.eye(len(own)), own).T
        strengths, axes = np.linalg.eigh(weighted @ own)
        pulls = axes.T @ weighted @ (other.camera.project(rays) - self.camera.project(rays)).ravel()
        values = intrinsics_of(self.camera)
        change = self.root[6:] @ axes @ (pulls * strengths / (1 + strengths**2))
        count = max(len(values), len(change))
        values, change = (np.pad(each, (0, count - len(each))) for each in (values, change))
        root = self.root @ axes / np.sqrt(strengths.clip(1))
        projection = replace(self.projection, covariance=root @ root.T)
        return replace(
            self, camera=with_intrinsics(self.camera, values + change), projection=projection, root=root
        )


class Lenses:
    """`doubts` are about the cameras whose lenses differ by more than their uncertainty."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self.notes: list[str] = []
        self.doubts: dict[str, str] = {}
        self._chosen: dict[str, _Lens] = {}
        self._shifts: dict[tuple[int, str], _Shift] = {}
        for frame in dict.fromkeys(frame for each in sources for frame in each.calibration.sensors):
            placed = (each for each in sources if (x := each.calibration.sensors.get(frame)) and x.pose)
            if lenses := list(filter(None, (_Lens.of(each, frame) for each in placed))):
                self._choose(frame, lenses)

    def source_of(self, frame: str) -> Source | None:
        return self._chosen[frame].source if frame in self._chosen else None

    def given_to(self, result: SensorResult, frame: str, graph: PoseGraph) -> SensorResult:
        if (lens := self._chosen.get(frame)) is None or not lens.is_estimated:
            return result
        own = lens.source.calibration.sensors[frame]
        stated = lens.projection.intrinsics_sigmas if lens.projection else own.stated_sigmas
        return replace(
            result, camera=lens.camera, projection=self._projection(frame, graph), stated_sigmas=stated
        )

    def applied_to(self, edge: Edge) -> Edge:
        """The edge for the chosen lenses, whose errors are then among its causes."""
        slopes = {
            edge.child: -np.kron(np.eye(2), edge.pose.rotation),
            edge.parent: carried(edge.pose.translation),
        }
        shifts = {frame: each for frame in slopes if (each := self._shifts.get((edge.source, frame)))}
        if not shifts:
            return edge
        own = np.hstack([slopes[frame] @ each.own for frame, each in shifts.items()])
        return replace(
            edge,
            pose=edge.pose.moved(np.sum([slopes[frame] @ each.change for frame, each in shifts.items()], 0)),
            covariance=less_a_part(edge.covariance, own @ own.T, _MOST_EXPLAINED),
            causes={**edge.causes, **{OfTheLens(x): slopes[x] @ each.chosen for x, each in shifts.items()}},
        )

    def _projection(self, frame: str, graph: PoseGraph) -> ProjectionCovariance | None:
        lens = self._chosen[frame]
        if lens.projection is None or lens.projection.partner not in graph.poses:
            return None
        eye, partner = graph.poses[frame], lens.projection.partner
        turn = np.kron(np.eye(2), eye.rotation.T)
        slopes = {frame: -turn, partner: turn @ carried(eye.translation - graph.poses[partner].translation)}
        of_pose, causes = graph.uncertainty(slopes)
        tied = causes.get(OfTheLens(frame), 0 * lens.root[:6]) @ lens.root[6:].T
        joint = np.block([[of_pose, tied], [tied.T, lens.projection.covariance[6:, 6:]]])
        return ProjectionCovariance(partner, joint)

    def _choose(self, frame: str, lenses: Sequence[_Lens]) -> None:
        """Starts from the one that is known best, and of equals the last."""
        best, *others = sorted(lenses, key=lambda each: (each.rank(frame), -each.source.number))
        alike = [each for each in others if self._is_alike(frame, each, best)]
        chosen = best
        for lens in (each for each in alike if not each.is_doubted(frame)):
            chosen = chosen.with_what_is_surer_in(lens)
        self._chosen[frame], shifts = chosen, {each.source: _shift(each, chosen) for each in (best, *alike)}
        self._shifts |= {(source.number, frame): each[0] for source, each in shifts.items()}
        if (moved := max(pixels for _, pixels, _ in shifts.values())) > _MODEL_ERROR:
            self.notes.append(
                f"The lens of {frame} is mostly that of {best.source.name}, which knows it best. Each "
                f"result's own lens was up to {moved:.1f} px from it, and its poses were moved to match."
            )

    def _is_alike(self, frame: str, lens: _Lens, best: _Lens) -> bool:
        names, sizes = (
            f"{best.source.name} and {lens.source.name}",
            (size_of(best.camera), size_of(lens.camera)),
        )
        if sizes[0] != sizes[1]:
            self.notes.append(f"{names} have {frame} at {' and '.join(sizes)}. The lens is the former's.")
            return False
        _, pixels, allowed = _shift(lens, best)
        if pixels > allowed:
            self.doubts[frame] = (
                f"Its lenses in {names} are {pixels:.1f} px apart, which is more than their uncertainty "
                "explains. If it was refocused or replaced, leave out the results from before."
            )
        return pixels <= allowed


def _rays(camera: Camera, other: Camera) -> Array:
    rays = camera.unproject(image_grid(camera, MIDDLE))
    return np.asarray(rays[np.isfinite(other.project(rays)).all(1)])


def _shift(lens: _Lens, chosen: _Lens) -> tuple[_Shift, float, float]:
    """With how far apart the two lenses project, and how far they may.

    The pose follows the lens as their joint covariance says. What that leaves is made up for by a turn.
    """
    rays = _rays(chosen.camera, lens.camera)
    if not len(rays):
        return _Shift(*np.zeros((3, 6))), np.inf, 0.0
    apart = chosen.camera.project(rays) - lens.camera.project(rays)
    own, other = lens.pixel_errors(rays), chosen.pixel_errors(rays)
    gain = np.linalg.solve(own.T @ own + _MODEL_ERROR**2 * np.eye(own.shape[1]), own.T)
    by_turn = (-pixels_by_points(chosen.camera, rays) @ skew(rays)).reshape(-1, 3)
    slope = lens.root[:6] @ gain
    slope[3:] -= np.linalg.pinv(np.nan_to_num(by_turn)) @ (np.eye(len(own)) - own @ gain)
    sigma = np.sqrt((np.sum(own**2) + np.sum(other**2)) / len(rays))
    allowed = PIXEL_SIGMAS * np.hypot(sigma, _MODEL_ERROR) if lens.projection else _GROSS * lens.camera.focal
    pixels = float(np.sqrt(np.mean(norm(apart) ** 2)))
    return _Shift(slope @ apart.ravel(), slope @ own, slope @ other), pixels, float(allowed)
