"""From odometry, features and lines to a calibration. Each sensor is placed on one LiDAR."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from extrinsic_calib.estimation.assessment import why_nothing_found, with_unplaced
from extrinsic_calib.estimation.timing import Timeline, timeline
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.methods.targetless.deskew import deskewed
from extrinsic_calib.methods.targetless.judged_lens import with_given_lens
from extrinsic_calib.methods.targetless.local_map import LocalMap
from extrinsic_calib.methods.targetless.mounts import Mount, with_errors
from extrinsic_calib.methods.targetless.placement import place
from extrinsic_calib.methods.targetless.sensor_data import CameraData, ImageKeyframe, LidarData, SensorData
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.initial import KnownErrors, known_errors, notes_on_lenses
from extrinsic_calib.model.observation import Observation, ObservationSet
from extrinsic_calib.model.report_data import ReportData
from extrinsic_calib.model.settings import Settings

_NOT_FOUND = {
    "camera": "found no features or lines in {frames} frames. Check the light, the focus and the lens cap.",
    "lidar": "had too few returns in {frames} sweeps.",
}
_HIGHLIGHTS = 4  # keyframes of each sensor that get an overlay, at most


def solve(
    observed: ObservationSet, reference: str, settings: Settings, from_initial: bool, to_judge: bool = False
) -> Calibration:
    """Builds each LiDAR's local map, places every sensor on one, and gives the poses in the reference.

    `to_judge` is for `check`. The poses then go with the initial lenses, and only a doubt makes one `weak`.
    """
    series = _usable_series(observed)
    lidars = sorted((f for f in series if observed.sensors[f].camera is None), key=lambda f: f != reference)
    local_maps: dict[str, LocalMap] = {}
    mounts: dict[str, Mount] = {}
    reasons: dict[str, str] = {}
    known = {frame: known_errors(observed.initial, each) for frame, each in observed.sensors.items()}
    if lidars:
        line = timeline(series, lidars[0])
        local_maps = {
            frame: LocalMap(
                observed.sensors[frame],
                series[frame],
                line.times[frame],
                line.is_still,
                known[frame].corrections,
            )
            for frame in lidars
        }
        mounts, reasons = _place_all(
            observed, series, line, local_maps, known, settings, from_initial, to_judge
        )
    if to_judge:
        settings = replace(settings, translation_limit=np.inf, rotation_limit_deg=np.inf)
    for frame in observed.sensors.keys() - {*mounts, *reasons}:
        reasons[frame] = _why_unusable(frame, observed, reference)
    sensors = _results_in_reference(mounts, reasons, reference, settings)
    for frame, result in sensors.items():
        if result.pose is not None:
            start = _start(known[frame], settings)
            sensors[frame] = start.under(
                with_errors(result, _best_errors(frame, mounts)), observed.sensors[frame]
            )
    notes = notes_on_lenses(observed.initial, observed.sensors.values())
    return Calibration(
        reference, sensors, observed.method, {}, notes, _report_data(mounts, local_maps, settings)
    )


def _start(known: KnownErrors, settings: Settings) -> KnownErrors:
    """The errors that a fit starts from. To keep the intrinsics is to keep those of the recording."""
    return replace(known, lens=None) if settings.keep_intrinsics else known


def _best_errors(frame: str, mounts: Mapping[str, Mount]) -> SensorResult:
    """Each fit that a LiDAR is part of finds its errors. The surest one that is not in doubt counts."""
    found = [(bool(each.doubts), each.errors[frame]) for each in mounts.values() if frame in each.errors]
    return min(
        found,
        key=lambda each: (each[0], each[1].correction_sigmas.get("range_bias", 0.0)),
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


def _results_in_reference(
    mounts: dict[str, Mount], reasons: dict[str, str], reference: str, settings: Settings
) -> dict[str, SensorResult]:
    """Every sensor's result, with the mounts moved from the first LiDAR's frame into the reference's."""
    if reference not in mounts:
        why = f"The reference, {reference}, could not be placed. {reasons[reference]}"
        mounts, reasons = {}, reasons | dict.fromkeys(mounts, why)
    elif reference != (main := next(iter(mounts))):
        back = mounts[reference].inverse()
        mounts = {f: back if f == main else back.carrying(each, main) for f, each in mounts.items()}
    results = {f: each.result(reference, settings) for f, each in mounts.items() if f != reference}
    return with_unplaced(results, {f: each for f, each in reasons.items() if f != reference}, reference)


def _report_data(
    mounts: Mapping[str, Mount], local_maps: Mapping[str, LocalMap], settings: Settings
) -> ReportData:
    return ReportData(
        {frame: list(each.stamps[:: len(each.stamps) // _HIGHLIGHTS + 1]) for frame, each in mounts.items()},
        {frame: each.residuals for frame, each in mounts.items() if each.residuals},
        {frame: partial(deskewed, each, settings) for frame, each in local_maps.items() if each.is_moving},
    )
