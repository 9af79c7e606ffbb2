"""From odometry, features and lines to a calibration. Each sensor is placed on one LiDAR."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from extrinsic_calib.estimation.assessment import why_nothing_found, with_unplaced
from extrinsic_calib.estimation.mounts import Mount, with_errors
from extrinsic_calib.estimation.timing import Timeline, timeline
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.methods.targetless.deskew import deskewed
from extrinsic_calib.methods.targetless.judged_lens import with_given_lens
from extrinsic_calib.methods.targetless.local_map import LocalMap
from extrinsic_calib.methods.targetless.placement import place
from extrinsic_calib.methods.targetless.sensor_data import CameraData, ImageKeyframe, LidarData, SensorData
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.initial import KnownErrors, known_errors, notes_on_lenses
from extrinsic_calib.model.measurement import Deskew
from extrinsic_calib.model.observation import Observation, ObservationSet
from extrinsic_calib.model.report_data import ReportData
from extrinsic_calib.model.settings import Settings

_NOT_FOUND = {
    "camera": "found no features or lines in {frames} frames. Check the light, the focus and the lens cap.",
    "lidar": "had too few returns in {frames} sweeps.",
}
_HIGHLIGHTS = 4  # keyframes of each sensor that get an overlay, at most


@dataclass
class Rig:
    """What has been placed. The first of the `mounts` is that of the sensor which they are all on."""

    mounts: dict[str, Mount] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)  # why the others have none
    local_maps: dict[str, LocalMap] = field(default_factory=dict)
    series: dict[str, list[Observation]] = field(default_factory=dict)  # the observations that were usable
    fitted: dict[str, Mount] = field(default_factory=dict)  # the mounts, before they were moved
    deskews: dict[str, Deskew] = field(default_factory=dict)  # of the sensors that have no local map

    def move_into(self, reference: str) -> None:
        mounts = self.mounts
        self.fitted = dict(mounts)
        if reference not in mounts:
            why = f"The reference, {reference}, could not be placed. {self.reasons[reference]}"
            self.mounts, self.reasons = {}, self.reasons | dict.fromkeys(mounts, why)
        elif reference != (main := next(iter(mounts))):
            back = mounts[reference].inverse()
            self.mounts = {f: back if f == main else back.carrying(each, main) for f, each in mounts.items()}


def solve(
    observed: ObservationSet, reference: str, settings: Settings, from_initial: bool, to_judge: bool = False
) -> Calibration:
    """`to_judge` is for `check`. The poses then go with the initial lenses, and only a doubt is `weak`."""
    rig = on_a_lidar(observed, reference, settings, from_initial, to_judge)
    rig.move_into(reference)
    if to_judge:
        settings = replace(settings, translation_limit=np.inf, rotation_limit_deg=np.inf)
    return calibration_of(rig, observed, reference, settings)


def on_a_lidar(
    observed: ObservationSet,
    reference: str,
    settings: Settings,
    from_initial: bool = False,
    to_judge: bool = False,
) -> Rig:
    """Builds each LiDAR's local map, and places every sensor on one."""
    rig = Rig(series=_usable_series(observed))
    lidars = sorted((f for f in rig.series if observed.sensors[f].camera is None), key=reference.__ne__)
    known = {frame: known_errors(observed.initial, each) for frame, each in observed.sensors.items()}
    if lidars:
        line = timeline(rig.series, lidars[0])
        rig.local_maps = {
            f: LocalMap(
                observed.sensors[f], rig.series[f], line.times[f], line.is_still, known[f].corrections
            )
            for f in lidars
        }
        rig.mounts, rig.reasons = _place_all(
            observed, rig.series, line, rig.local_maps, known, settings, from_initial, to_judge
        )
    for frame in observed.sensors.keys() - {*rig.mounts, *rig.reasons}:
        rig.reasons[frame] = _why_unusable(frame, observed, reference)
    return rig


def calibration_of(rig: Rig, observed: ObservationSet, reference: str, settings: Settings) -> Calibration:
    """The rig has been moved into the reference."""
    results = {f: each.result(reference, settings) for f, each in rig.mounts.items() if f != reference}
    sensors = with_unplaced(
        results, {f: each for f, each in rig.reasons.items() if f != reference}, reference
    )
    for frame, result in sensors.items():
        if result.pose is not None:
            sensor = observed.sensors[frame]
            start = _start(known_errors(observed.initial, sensor), settings)
            sensors[frame] = start.under(with_errors(result, _best_errors(frame, rig.fitted)), sensor)
    notes = notes_on_lenses(observed.initial, observed.sensors.values())
    return Calibration(reference, sensors, observed.method, {}, notes, _report_data(rig, settings))


def _start(known: KnownErrors, settings: Settings) -> KnownErrors:
    """The errors that a fit starts from. To keep the intrinsics is to keep those of the recording."""
    return replace(known, lens=None) if settings.keep_intrinsics else known


def _best_errors(frame: str, mounts: Mapping[str, Mount]) -> SensorResult:
    """Several fits find a LiDAR's errors, or the wheels'. The surest one that is not in doubt counts."""
    found = [(bool(each.doubts), each.errors[frame]) for each in mounts.values() if frame in each.errors]
    return min(
        found,
        key=lambda each: (each[0], next(iter(each[1].correction_sigmas.values()), 0.0)),
        default=(False, SensorResult("good")),
    )[1]


def _usable_series(observed: ObservationSet) -> dict[str, list[Observation]]:
    """The observations of each sensor that has a keyframe, without the sweeps that the odometry lacks."""
    return {
        frame: kept
        for frame, seen in observed.by_sensor().items()
        if (kept := [each for each in seen if observed.sensors[frame].camera or table.has_step(each.table)])
        and any(len(each.table) > 2 for each in kept)
    }


def _place_all(
    observed: ObservationSet,
    series: Mapping[str, list[Observation]],
    line: Timeline,
    local_maps: Mapping[str, LocalMap],
    known: Mapping[str, KnownErrors],
    settings: Settings,
    from_initial: bool,
    to_judge: bool,
) -> tuple[dict[str, Mount], dict[str, str]]:
    """The mounts on the first LiDAR, which is the first of them, and why the other sensors have none.

    LiDARs are placed before cameras, so that any of them can be a camera's host.
    """
    main, *other_lidars = local_maps
    mounts, reasons = {main: Mount()}, {}
    for frame in [*other_lidars, *(each for each in series if each not in local_maps)]:
        camera, start = observed.sensors[frame].camera, _start(known[frame], settings)
        sensor_data: SensorData = (
            CameraData(
                [ImageKeyframe(each, camera, start.lens) for each in series[frame]],
                line.times[frame],
                start.readout,
            )
            if camera
            else LidarData(local_maps[frame])
        )
        initial = {
            each: observed.initial.between(each, frame) if from_initial else None
            for each in local_maps
            if each in mounts
        }
        host = _best_host(sensor_data, local_maps, initial) or main
        if from_initial and initial[host] is None:
            found: Mount | str = f"No pose is given between it and {host}. Give --initial, or use motion."
        else:
            may_keep = start.lens == known[frame].lens  # the initial pose holds for no other lens
            found = place(sensor_data, local_maps[host], initial[host], host, settings, may_keep=may_keep)
        if isinstance(found, str):
            reasons[frame] = found
        else:
            if to_judge and isinstance(sensor_data, CameraData):
                found = with_given_lens(found, sensor_data.errors, settings, True)
            offset = found.placement.offset + line.shifts[frame] - line.shifts[host]
            on_host = replace(found, placement=replace(found.placement, offset=offset))
            mounts[frame] = mounts[host].carrying(on_host, host)
    return mounts, reasons


def _best_host(
    sensor_data: SensorData, local_maps: Mapping[str, LocalMap], initial: Mapping[str, Pose | None]
) -> str | None:
    """For a camera with an initial pose, the LiDAR of whose points it sees most."""
    if not isinstance(sensor_data, CameraData):
        return None
    camera = sensor_data.camera
    counts = {
        frame: camera.contains(
            camera.project(pose.inverse().apply(local_maps[frame].sweeps[0].rows[2:, :3]))
        ).sum()
        for frame, pose in initial.items()
        if pose is not None
    }
    return max(counts, key=counts.__getitem__, default=None)


def _why_unusable(frame: str, observed: ObservationSet, reference: str) -> str:
    lidar = next(each for each, sensor in observed.sensors.items() if sensor.camera is None)
    return why_nothing_found([frame, lidar], reference, observed, _NOT_FOUND) or "It saw too little."


def _report_data(rig: Rig, settings: Settings) -> ReportData:
    mounts, moving = rig.fitted, {frame: each for frame, each in rig.local_maps.items() if each.is_moving}
    return ReportData(
        {frame: list(each.stamps[:: len(each.stamps) // _HIGHLIGHTS + 1]) for frame, each in mounts.items()},
        {frame: each.residuals for frame, each in mounts.items() if each.residuals},
        rig.deskews | {frame: partial(deskewed, each, settings) for frame, each in moving.items()},
    )
