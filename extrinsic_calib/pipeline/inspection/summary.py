"""Puts the sensors, the clocks and the TF tree of a recording together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.recordings.bag import Bag
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.io.recordings.recording import whole_tree
from extrinsic_calib.methods import NAMES, method_named
from extrinsic_calib.model.body_frames import bodies_in, body_notes
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.measurement import STILL_GAP
from extrinsic_calib.model.moved_clouds import with_own_frames
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.pipeline.inspection.streams import Stream, streams_of
from extrinsic_calib.pipeline.solve import check_rig


@dataclass(frozen=True)
class Inspection:
    """`obstacles` has, for each method, why it does not fit; that is empty for those that do."""

    streams: list[Stream]
    tree: FrameTree
    problems: list[str]
    notes: list[str]
    obstacles: dict[str, str]
    settings: Settings
    own_motion: list[Sensor] = field(default_factory=list)  # its odometries and IMUs
    needs: dict[str, tuple[str, str]] = field(default_factory=dict)  # by method: a setting that makes it fit

    @property
    def methods(self) -> list[str]:
        return [name for name, obstacle in self.obstacles.items() if not obstacle]


def inspect_recording(
    inputs: Sequence[Path], settings: Settings, tick: Callable[[], object] = lambda: None
) -> Inspection:
    problems: list[str] = []
    recording = open_recording(inputs, settings, problems=problems)
    streams, tree = streams_of(recording, tick), whole_tree(recording)
    if not (isinstance(recording, Bag) or recording.is_timed or settings.rate):
        recording.notes.append(
            "The files are taken as still views. If they are consecutive frames, give --rate."
        )
    problems = [
        *(f"{each}." for each in problems),
        *(f"{stream.sensor.source}: {each}" for stream in streams for each in stream.problems),
        *_about_lenses(streams),
        *body_notes(bodies_in(tree, recording.sensors)),
        *_about_clocks(streams),
        *_about_joints(streams, tree),
    ]
    obstacles = {name: _obstacle(name, streams, tree, settings) for name in NAMES}
    own_motion = recording.own_motion if isinstance(recording, Bag) else []
    needs = {name: x for name, x in _through_own_motion(streams, own_motion, tree).items() if obstacles[name]}
    obstacles |= dict.fromkeys(needs, "")
    return Inspection(streams, tree, problems, recording.notes, obstacles, settings, own_motion, needs)


def _through_own_motion(
    streams: Sequence[Stream], own_motion: Sequence[Sensor], tree: FrameTree
) -> dict[str, tuple[str, str]]:
    """The wheels, or an IMU, can be the second sensor of these methods."""
    moving = [each.sensor for each in streams if each.rate and each.sensor.has_intrinsics]
    base = next((each.frame for each in own_motion if each.kind == "odometry"), "")
    if base and moving:
        is_placed = any(each.measures_range and tree.between(base, each.frame) for each in moving)
        return dict.fromkeys(["motion", *["monitor"] * is_placed], ("reference", base))
    return {"motion": ("imu", "true")} if own_motion and any(each.kind == "lidar" for each in moving) else {}


def _about_lenses(streams: Sequence[Stream]) -> list[str]:
    return [
        f"{each.sensor.source} has no intrinsics. The board and wall methods can calibrate its lens; "
        f"for any other, give --intrinsics {each.sensor.source}=FILE.yaml."
        for each in streams
        if not each.sensor.has_intrinsics
    ]


def _about_clocks(streams: Sequence[Stream]) -> list[str]:
    behind = {each.sensor.source: each.behind for each in streams if each.behind is not None}
    nearest = min(behind, key=lambda source: abs(behind[source]), default="")
    return [
        f"{source}: its clock is {abs(apart):.3f} s {'behind' if apart > 0 else 'ahead of'} that of "
        f"{nearest}. It is aligned by time of arrival, and then by the motion; PTP or the driver's ROS time "
        "would be surer."
        for source in behind
        if abs(apart := behind[source] - behind[nearest]) > STILL_GAP
    ]


def _about_joints(streams: Sequence[Stream], tree: FrameTree) -> list[str]:
    apart = [
        (a, b)
        for a, b in combinations([each.sensor.frame for each in streams], 2)
        if tree.ancestry(a)[-1] == tree.ancestry(b)[-1] and tree.between(a, b) is None
    ]
    return [
        f"{a} and {b} are joined through /tf, not /tf_static. "
        "A calibration holds only if that joint stands still."
        for a, b in apart[:1]
    ]


def _obstacle(name: str, streams: Sequence[Stream], tree: FrameTree, settings: Settings) -> str:
    method = method_named(name)
    usable = [each for each in streams if each.sensor.kind in method.detectors]
    try:
        check_rig([each.sensor for each in usable], method, replace(settings, method=name))
    except InputError as error:
        return str(error).partition(";")[0].removeprefix(f"the {name} method ").removeprefix("calibration ")
    if method.needs_motion and sum(each.rate is not None for each in usable) < 2:
        return "needs a continuous recording, not still views"
    pairs = combinations([each.sensor.frame for each in usable], 2)
    tree = with_own_frames(tree, [each.sensor for each in usable])
    if method.needs_initial_poses and not any(tree.between(a, b) for a, b in pairs):
        return "needs --initial, since static TF joins no two sensors"
    return ""
