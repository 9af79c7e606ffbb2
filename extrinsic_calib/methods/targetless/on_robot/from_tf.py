"""Keeps from TF the axes of a pose that a drive does not show."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.mounts import Mount
from extrinsic_calib.estimation.verdict import limits_of, named_axes
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.calibration import AXES
from extrinsic_calib.model.settings import Settings

ON_A_TAPE = np.repeat([0.03, np.radians(1.5)], 3)  # one sigma of a pose that was measured by hand
_CLEARLY_BETTER = 0.5  # of that sigma, for what a level drive seems to show of an axis to be taken
_UNDETERMINED = np.repeat([0.3, np.radians(10)], 3)  # sigmas beyond which an estimate is not worth having
_REFUTED = 4.0  # sigmas between the drive and TF


def with_axes_from_tf(
    mount: Mount, on_tf: Pose | None, hidden: Collection[int], reference: str, settings: Settings
) -> Mount:
    """`hidden` are the axes that no drive on a level floor could show. The verdict is about the others.

    Any other that this drive leaves undetermined is kept too. That is a doubt, and its sigma stays.
    """
    sigmas, pose = np.sqrt(np.diag(mount.covariance)), mount.placement.pose
    hidden = [axis for axis in hidden if sigmas[axis] > _CLEARLY_BETTER * ON_A_TAPE[axis]]
    if on_tf is None:
        unknown = [axis for axis in hidden if sigmas[axis] > limits_of(settings)[axis]]
        said = f"No level drive can show {named_axes(unknown, reference)}, and TF has no pose to give that."
        return replace(mount, remarks=(*[said] * bool(unknown), *mount.remarks))
    apart = np.abs(pose.change_to(on_tf)) / np.hypot(sigmas, ON_A_TAPE)
    hidden = [axis for axis in hidden if axis >= 3 or apart[axis] < _REFUTED]
    undriven = [axis for axis in range(6) if axis not in hidden and sigmas[axis] > _UNDETERMINED[axis]]
    if max(undriven, default=0) >= 3:  # with the rotation unknown, the position lies on a circle
        pose, undriven = on_tf, [axis for axis in range(6) if axis not in hidden]
    # The other axes follow the position, as far as they are correlated with it.
    shifts = [axis for axis in (*hidden, *undriven) if axis < 3]
    pose = pose.moved(_gain(mount.covariance, shifts) @ pose.change_to(on_tf)[shifts])
    gain = _gain(mount.covariance, taped := [axis for axis in hidden if axis < 3])
    covariance = mount.covariance - gain @ mount.covariance[taped] + gain * ON_A_TAPE[taped] ** 2 @ gain.T
    doubt = f"Kept from TF, since this drive does not show it: {named_axes(undriven, reference)}."
    remark = f"Kept from TF, since no level drive can show it: {named_axes(hidden, reference)}."
    return replace(
        mount,
        placement=replace(mount.placement, pose=pose),
        covariance=covariance,
        kept=tuple(AXES[axis] for axis in sorted([*hidden, *undriven])),
        excused=tuple(AXES[axis] for axis in hidden),
        doubts=(*mount.doubts, *[doubt] * bool(undriven)),
        remarks=(*[remark] * bool(hidden), *mount.remarks),
        placed_on=None if hidden or undriven else mount.placed_on,
    )


def _gain(covariance: Array, axes: list[int]) -> Array:
    """How all six axes follow a change of some."""
    return np.asarray(covariance[:, axes] @ np.linalg.inv(covariance[np.ix_(axes, axes)]))
