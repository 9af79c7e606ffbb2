"""Checks a rig and its observations, and hands them to the method's solver."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.messages.names import is_called
from extrinsic_calib.io.recordings.selection import check_names
from extrinsic_calib.methods.base import Method
from extrinsic_calib.model.body_frames import bodies_in, body_notes
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.moved_clouds import in_the_clouds_frame
from extrinsic_calib.model.observation import Observation, ObservationSet
from extrinsic_calib.model.recorded import Recorded
from extrinsic_calib.model.sensor import KIND_NAMES, SEEING, Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.pipeline.changed_lenses import through_the_best_lenses
from extrinsic_calib.pipeline.doubts import with_doubts, with_mirrors_named
from extrinsic_calib.pipeline.views import named_views, with_outcomes, without_views


def check_rig(sensors: Collection[Sensor], method: Method, settings: Settings) -> None:
    found = ", ".join(each.source for each in sensors) or "none"
    for kinds in method.needs:
        if sensors and not any(sensor.kind in kinds for sensor in sensors):
            wanted = " or a ".join(KIND_NAMES[kind] for kind in kinds)
            raise InputError(f"the {settings.method} method needs a {wanted}; found {found}")
    if len(sensors) < 2:
        raise InputError(f"calibration needs two usable sensors; found {'only ' * len(sensors)}{found}")
    for sensor in sensors:
        if not sensor.has_intrinsics and (refusal := why_intrinsics_are_needed(sensor, method, settings)):
            raise InputError(refusal)


def why_intrinsics_are_needed(sensor: Sensor, method: Method, settings: Settings) -> str:
    """The error for a camera that has none. It is empty if its lens can be calibrated instead."""
    remedy = f"give --intrinsics {sensor.source}=FILE.yaml, or leave it out with --sensors"
    if method.needs_intrinsics:
        return (
            f"the {settings.method} method needs intrinsics, which {sensor.source} lacks; "
            f"the board method can calibrate its lens, or {remedy}"
        )
    if settings.keep_intrinsics:
        return f"{sensor.source} has no intrinsics to keep; drop --keep-intrinsics, or {remedy}"
    return ""


def choose_reference(method: Method, sensors: Collection[Sensor], settings: Settings) -> str:
    """The frame that the user named, else the first LiDAR, else the first sensor."""
    if "odometry" in method.detectors and not any(is_called(each, settings.reference) for each in sensors):
        raise InputError(
            f"--reference {settings.reference} needs wheel odometry, "
            "as a nav_msgs/Odometry or on /tf from odom; there is none"
        )
    check_rig(sensors, method, settings)
    if settings.imu and not any(each.kind == "imu" for each in sensors):
        raise InputError("--imu needs a sensor_msgs/Imu; there is none")
    if settings.reference:
        check_names([settings.reference], sensors, "reference")
        return next(sensor.frame for sensor in sensors if is_called(sensor, settings.reference))
    seeing = [each for each in sensors if each.kind in SEEING] or sensors
    return min(seeing, key=lambda sensor: (sensor.kind != "lidar", bool(sensor.depth), sensor.frame)).frame


def check_observation(observation: Observation, method: Method) -> None:
    table = observation.table
    if table.size and (table.ndim != 2 or table.shape[1] != len(method.columns)):
        raise InputError(f"an observation of {observation.frame} is not of the {method.target}")
    if not np.isfinite(table).all() or (table.size and not method.is_valid(table)):
        raise InputError(f"an observation of {observation.frame} holds impossible numbers")


def solver_of(method: Method) -> Callable[[ObservationSet, str, Settings], Calibration]:
    if method.solve is None:
        raise InputError(
            "the monitor runs as `extrinsic-calib monitor`, `live --method monitor` or monitor.launch.py"
        )
    return method.solve


def solve(method: Method, observed: ObservationSet, settings: Settings) -> Calibration:
    calibration = through_the_best_lenses(observed, lambda chosen: _solve(method, chosen, settings))
    return replace(
        calibration, notes=(*observed.notes, *calibration.notes), recorded=(Recorded.of(observed),)
    )


def _solve(method: Method, observed: ObservationSet, settings: Settings) -> Calibration:
    if observed.method != settings.method:
        raise InputError(f"the observations are for the {observed.method} method")
    for observation in observed.observations:
        check_observation(observation, method)
    reference = choose_reference(method, observed.sensors.values(), settings)
    solver = partial(
        _by_views if method.view_span else _whole, method, reference=reference, settings=settings
    )
    calibration = with_doubts(with_mirrors_named(method, observed, settings, solver), observed.sensors)
    poses = {frame: each.pose for frame, each in calibration.sensors.items() if each.pose}
    notes = (*calibration.notes, *body_notes(bodies_in(observed.tree, observed.sensors.values(), poses)))
    tree = observed.tree.around(observed.sensors)
    return in_the_clouds_frame(replace(calibration, notes=notes, rig=dict(observed.sensors), tree=tree))


def _whole(method: Method, observed: ObservationSet, reference: str, settings: Settings) -> Calibration:
    if settings.without_views:
        raise InputError(f"--without-views is for the board and wall methods, not for {settings.method}")
    return solver_of(method)(observed, reference, settings)


def _by_views(method: Method, observed: ObservationSet, reference: str, settings: Settings) -> Calibration:
    """Solves without the views that the user left out, and lists all of them for the report."""
    views = named_views(observed, settings)
    calibration = solver_of(method)(without_views(observed, views, settings), reference, settings)
    shown, notes = calibration.report_data, calibration.notes
    if left_out := [view.name for view in views if view.is_left_out]:
        notes += (f"Left out by --without-views: {', '.join(left_out)}.",)
    views = [with_outcomes(view, sorted(observed.seeing().sensors), shown.outcomes) for view in views]
    return replace(calibration, notes=notes, report_data=replace(shown, views=views))
