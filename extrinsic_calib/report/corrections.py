"""Words for what a pose holds for: a lens, a readout and corrected ranges. Every output uses these."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.estimation.verdict import listing
from extrinsic_calib.geometry.camera import NO_TURN, Camera
from extrinsic_calib.geometry.lens_errors import pixels_apart
from extrinsic_calib.io.messages.names import looks_rectified
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.projection import LINEAR, intrinsics_of, padded_distortion, size_of
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.report.uncertainty import DISTANCES, pixel_sigma, point_uncertainties

SAME_LENS = 0.05  # pixels; lenses that are closer than this are taken as one
COSTLY = 1.0  # pixels, from which the old intrinsics are worth a warning
_FISHEYE_NAMES = ("k1", "k2", "k3", "k4")
_PINHOLE_NAMES = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6", "s1", "s2", "s3", "s4", "tx", "ty")


@dataclass(frozen=True)
class LensTable:
    """An estimated lens as cells of text. Each row begins with its label."""

    title: str
    rows: list[tuple[str, ...]]


def lens_distance(lens: Camera, other: Camera | None) -> float:
    """In pixels; infinite if there is no other, or it is for another size of image."""
    if other is None or size_of(lens) != size_of(other):
        return np.inf
    return 0.0 if lens == other else pixels_apart(lens, other)


def lens_cost(calibration: Calibration, frame: str) -> float:
    """The pixels by which points are off if a camera's pose is used with its given intrinsics."""
    lens = calibration.lens(frame)
    return 0.0 if lens is None else lens_distance(lens, calibration.given_lens(frame))


def lens_caution(calibration: Calibration, frame: str) -> str:
    """For wherever a pose goes out without its lens: what that costs, and the remedies. Empty if nothing."""
    result, sensor = calibration.sensors[frame], calibration.rig.get(frame)
    holds, cost = f"The pose of {frame} holds for its estimated lens", lens_cost(calibration, frame)
    if result.camera is None and (error := result.corrections.get("focal_error")):
        holds = f"The pose of {frame} holds for {1 + error:.4f} times its given focal length"
        if sensor is None:
            return f"{holds}."
    if cost < SAME_LENS or result.verdict == "failed":
        return ""
    remedy = "Give the driver the lens (export --format camera_info, or live, the apply_intrinsics service)"
    if sensor and not sensor.has_intrinsics:
        return f"{holds}; it was given no intrinsics, and nothing can be projected without them. {remedy}."
    if sensor and has_rectified_images(sensor):
        remedy = "Its images are rectified, so project with the lens of export --format matrix"
    off = f"land {cost:.1f} px off" if np.isfinite(cost) else "may land far off"
    return (
        f"{holds}: with the old intrinsics, points {off}. "
        f"{remedy}, or use --keep-intrinsics for the best pose under the old ones."
    )


def has_rectified_images(sensor: Sensor) -> bool:
    """As far as a result shows. A camera that was declared raw keeps its distortion, whatever its name."""
    given = sensor.camera
    if sensor.quirks.rectified is not None:
        return sensor.quirks.rectified
    if given is None or not sensor.has_intrinsics:
        return looks_rectified(sensor.source)
    return given.rectification != NO_TURN or (looks_rectified(sensor.source) and not given.distortion)


def lens_table(calibration: Calibration, frame: str) -> LensTable | None:
    """The given lens, the estimated one and its sigmas; None if no lens was estimated."""
    result, given = calibration.sensors[frame], calibration.given_lens(frame)
    if (lens := result.camera) is None:
        return None
    count = len(padded_distortion(lens))
    names = (_FISHEYE_NAMES if lens.model == "equidistant" else _PINHOLE_NAMES)[:count]

    def row(label: str, sign: str, values: list[float]) -> tuple[str, ...]:
        digits = [1] * len(LINEAR) + [4] * count
        padded = zip([*values, *[0.0] * count], digits, strict=False)
        return (label, *(f"{sign}{round(value, each) + 0.0:.{each}f}" for value, each in padded))

    rows = [("", *LINEAR, *names)]
    if given and given.model == lens.model:
        rows.append(row("given", "", intrinsics_of(given).tolist()))
    rows.append(row("estimated", "", intrinsics_of(lens).tolist()))
    if sigmas := result.camera_sigmas:
        rows.append(row("", "±", [*(sigmas[name] for name in LINEAR), *sigmas["distortion"]]))
    other_model = f"; it was given as {given.model}" if given and given.model != lens.model else ""
    return LensTable(f"{lens.model}, {size_of(lens)}{other_model}", rows)


def projection_sentence(calibration: Calibration, frame: str) -> str:
    """For a camera, against the sensor whose points it is likeliest to be given."""
    projection = calibration.sensors[frame].projection
    if calibration.lens(frame) is None:
        return ""
    partners = (
        [projection.partner] if projection else [x.frame for x in point_uncertainties(calibration, frame)]
    )
    for partner in partners[:1]:
        near, far = (pixel_sigma(calibration, frame, partner, each) for each in DISTANCES)
        return (
            f"Points of {partner} project to within ±{near:.2f} px at {DISTANCES[0]:g} m, "
            f"and ±{far:.2f} px at {DISTANCES[1]:g} m."
        )
    return ""


def readout_sentence(result: SensorResult) -> str:
    if result.readout is None:
        return ""
    figure = _figure(result.readout, result.readout_sigma, 1000, 1)
    return f"Its shutter's readout time is {figure} ms, and its clock is that of the middle row."


def corrections_sentence(result: SensorResult) -> str:
    """About the errors of a range sensor, of the wheels or of an IMU."""

    def figures(names: Iterable[str], scale: float, digits: int) -> list[str]:
        return [_figure(result.corrections[x], result.correction_sigmas.get(x), scale, digits) for x in names]

    if names := [each for each in result.corrections if each.endswith("_multiplier")]:
        if "left_wheel_radius_multiplier" in names:
            names.remove("wheel_radius_multiplier")
        parts = [f"{name} {figure}" for name, figure in zip(names, figures(names, 1, 4), strict=True)]
        sentence = f"Its odometry needs {listing(parts)}, times those in force."
        if "wheel_radius_multiplier" in names:
            sentence += " The radius is that of both wheels; --wheel-separation tells them apart."
        return sentence
    if "gyroscope_bias_x" in result.corrections:
        rates, forces = (
            ", ".join(figures([f"{part}_bias_{axis}" for axis in "xyz"], scale, 3))
            for part, scale in (("gyroscope", 180 / np.pi), ("accelerometer", 1))
        )
        return f"Its biases were ({rates}) °/s and ({forces}) m/s²."
    return _range_sentence(result)


def _range_sentence(result: SensorResult) -> str:
    parts = [
        f"{_figure(result.corrections[name], result.correction_sigmas.get(name), scale, digits)} {unit}"
        for name, scale, digits, unit in (("range_bias", 1000, 1, "mm"), ("range_scale", 100, 2, "%"))
        if name in result.corrections
    ]
    return f"Its ranges read {' and '.join(parts)} too long; poses hold for corrected ones." if parts else ""


def _figure(value: float, sigma: float | None, scale: float, digits: int) -> str:
    spread = "" if sigma is None else f" ± {scale * sigma:.{digits}f}"
    return f"{round(scale * value, digits) + 0.0:.{digits}f}{spread}"
