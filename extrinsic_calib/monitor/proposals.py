"""Turns a pair's new pose into a new calibration of the rig."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.estimation.mounts import Mount, with_errors
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.monitor.pair import Pair
from extrinsic_calib.monitor.wheel_pair import WheelPair


@dataclass(frozen=True, eq=False)
class Proposal:
    frame: str  # the sensor that moved
    mount: Mount
    calibration: Calibration
    sentence: str
    refusal: str  # why it cannot be applied, if so


def propose(
    current: Calibration,
    initial: Calibration,
    pairs: Sequence[Pair | WheelPair],
    blamed: Collection[str],
    settings: Settings,
) -> Proposal | None:
    """A new calibration for the first blamed sensor that has a new pose on an unblamed partner, if any."""
    for pair in pairs:
        for frame, partner in ((pair.sensor, pair.host), (pair.host, pair.sensor)):
            if pair.found and frame in blamed and partner not in blamed:
                on_partner = pair.found if frame == pair.sensor else pair.found.inverse()
                new = _with(current, frame, partner, on_partner, settings)
                new.sensors[pair.sensor] = pair.with_readout(new.sensors[pair.sensor])
                now, ever = (
                    _moved(each, frame, partner, on_partner.placement.pose) for each in (current, initial)
                )
                refusal = ""
                if ever[0] > settings.max_shift or ever[1] > settings.max_turn_deg:
                    refusal = (
                        f"Its new pose is {1000 * ever[0]:.0f} mm and {ever[1]:.1f}° from where it "
                        f"started, beyond max_shift ({settings.max_shift:g} m) or max_turn_deg "
                        f"({settings.max_turn_deg:g}°). Check its mount, and calibrate again."
                    )
                return Proposal(
                    frame, pair.found, new, f"It moved by {1000 * now[0]:.0f} mm and {now[1]:.2f}°.", refusal
                )
    return None


def pose_of(calibration: Calibration, frame: str) -> Pose:
    return calibration.sensors[frame].pose or Pose()


def _moved(calibration: Calibration, frame: str, partner: str, pose: Pose) -> tuple[float, float]:
    """How far `pose` is from the calibration's pose of the sensor on its partner, in metres and degrees."""
    shift, turn = (pose_of(calibration, partner).inverse() @ pose_of(calibration, frame)).distance_to(pose)
    return shift, float(np.degrees(turn))


def _with(
    current: Calibration, frame: str, partner: str, on_partner: Mount, settings: Settings
) -> Calibration:
    """The calibration with one sensor moved. If that is the reference, every other sensor's pose changes."""
    reference = current.reference
    mounts = {
        name: Mount(Placement(pose_of(current, name), each.time_offset))
        for name, each in current.sensors.items()
    }
    moved = mounts[partner].carrying(on_partner, partner)
    changed = {frame: moved}
    if frame == reference:
        back = moved.inverse()
        changed = {
            name: replace(back.carrying(mounts[name], partner), stamps=moved.stamps)
            for name in current.others
        }
    results = {  # a knock does not change a lens, and the new pose was fitted with the old one
        name: with_errors(each.result(reference, settings), current.sensors[name])
        for name, each in changed.items()
    }
    return replace(current, sensors={**current.sensors, **results})
