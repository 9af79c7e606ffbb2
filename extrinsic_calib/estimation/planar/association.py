"""Data association: which view, and which plane, each patch of a placed range sensor belongs to."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from extrinsic_calib.estimation.planar.hypotheses import residuals_across
from extrinsic_calib.estimation.planar.patches import Patches
from extrinsic_calib.estimation.planar.terms import Plane
from extrinsic_calib.estimation.planar.views import Instants, Views
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, cross, times


@dataclass(frozen=True, eq=False)
class Association:
    """One range sensor's patches, each with its view and its plane.

    The patches are deskewed: each is as if it had been measured at one instant.
    """

    patches: Patches
    view: Array
    structure: Poses  # T_sensor_structure at each patch's time
    rates: Array  # of the structure, along and about its own axes
    plane: Array  # which one each patch is on, or -1

    def __len__(self) -> int:
        return len(self.view)

    def __getitem__(self, index: Array) -> "Association":
        return Association(*(getattr(self, each.name)[index] for each in fields(self)))

    def instants(self, views: Views) -> Instants:
        return Instants(self.patches.frame, views, self.view, self.patches.time)

    def among(self, kept: Array) -> "Association":
        """The patches that are on a plane and in one of the `kept` views, which are numbered anew."""
        own = self[(self.plane >= 0) & np.isin(self.view, kept)]
        return replace(own, view=np.searchsorted(kept, own.view))

    def deskewed(self, points: Array, delays: Array) -> Array:
        """Points [patch, k, 3] of the structure, as they were these delays earlier."""
        shift = times(self.structure.rotation, self.rates[:, :3])
        turn = times(self.structure.rotation, self.rates[:, 3:])
        velocities = shift[:, None] + cross(turn[:, None], points - self.structure.translation[:, None])
        return np.asarray(points - velocities * delays[..., None])

    def residuals(self, planes: Sequence[Plane]) -> Array:
        """Each patch's residual against each plane, [patch, plane], in metres."""
        sensor, normals = self.structure.inverse(), np.array([plane.normal for plane in planes]).T
        distances = np.array([plane.normal @ plane.point for plane in planes])
        origins, supports = sensor.translation[:, None], sensor.apply(self.patches.points)
        return residuals_across(
            origins @ normals - distances, supports @ normals - distances, self.patches.distances
        )


def associate(patches: Patches, placement: Placement, views: Views) -> Association:
    """Gives each patch the view nearest in time, drops those with none, and deskews. No plane is set yet."""
    rows, view = views.track.nearest(patches.time + placement.offset)
    patches = patches[rows]
    poses, rates = views.track.at(view, patches.time + placement.offset)
    skewed = Association(patches, view, Poses.of(placement.pose.inverse()) @ poses, rates, 0 * view - 1)
    return replace(skewed, patches=replace(patches, points=skewed.deskewed(patches.points, patches.delays)))
