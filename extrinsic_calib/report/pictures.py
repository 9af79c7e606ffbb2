"""Picks frames out of a recording and renders their overlays."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.calibration import Calibration
from extrinsic_calib.io.files import plain_name
from extrinsic_calib.io.measurements import SECOND, Cloud, Image, Measurement
from extrinsic_calib.io.observations import Evidence, Observation
from extrinsic_calib.io.recording import Recording
from extrinsic_calib.methods.base import Method
from extrinsic_calib.report import overlay


def overlays(
    recording: Recording, evidence: Evidence, calibration: Calibration, method: Method
) -> dict[str, bytes]:
    """PNG files by name. A camera with no pose gets its detections alone, to show what it saw."""
    with ThreadPoolExecutor(2) as pool:
        pictures = _pictures(recording, evidence, calibration, method)
        encoded = {name: pool.submit(cv2.imencode, ".png", picture) for name, picture in pictures}
    return {name: future.result()[1].tobytes() for name, future in encoded.items()}


def _pictures(
    recording: Recording, evidence: Evidence, calibration: Calibration, method: Method
) -> Iterator[tuple[str, Array]]:
    series = {frame: evidence.of(frame) for frame in evidence.sensors}
    sweeps = {
        frame: (np.array([_instant(each, method) for each in seen]), seen)
        for frame, seen in series.items()
        if seen and evidence.sensors[frame].camera is None
    }
    names: set[str] = set()
    for frame, sensor in evidence.sensors.items():
        if sensor.camera is None:
            continue
        name = plain_name(frame)
        while name in names:
            name += "_"
        names.add(name)
        stamps = calibration.highlights.get(frame)
        spaced = series[frame][:: len(series[frame]) // 4 + 1]
        chosen = [each for each in series[frame] if each.stamp in stamps] if stamps else spaced
        for number, observation in enumerate(chosen, 1):
            image = _reload(recording, observation)
            if isinstance(image, Image):
                picture = overlay.canvas(image.colour)
                camera = overlay.corrected_camera(sensor.camera, calibration.sensors[frame])
                points = _range_points(recording, sweeps, calibration, observation)
                overlay.draw_points(picture, camera, points)
                overlay.draw_outlines(picture, sensor.camera, method.outline(observation.table))
                yield f"{name}_{number:02d}.png", picture


def _instant(observation: Observation, method: Method) -> int:
    """When the sweep crossed the target, which may be most of a period from its stamp."""
    if "dt" not in method.columns or not len(observation.table):
        return observation.stamp
    return observation.stamp + round(float(observation.table[0, method.columns.index("dt")]) * SECOND)


def _range_points(
    recording: Recording,
    sweeps: dict[str, tuple[Array, list[Observation]]],
    calibration: Calibration,
    shot: Observation,
) -> Array:
    """Each placed range sensor's sweep nearest in time to a camera's frame, as that camera sees it."""
    camera, points = calibration.sensors[shot.frame], [np.zeros((0, 3))]
    for frame, (instants, seen) in sweeps.items():
        result = calibration.sensors[frame]
        if camera.pose and result.pose:
            wanted = shot.stamp + round((camera.time_offset - result.time_offset) * SECOND)
            cloud = _reload(recording, seen[int(np.abs(instants - wanted).argmin())])
            if isinstance(cloud, Cloud):
                cloud = calibration.deskew[frame](cloud, wanted) if frame in calibration.deskew else cloud
                points.append(overlay.seen_from(camera, cloud, result))
    return np.concatenate(points)


def _reload(recording: Recording, observation: Observation) -> Measurement | None:
    for entry in recording.read([observation.frame], observation.received, observation.received + 1):
        measurement = entry.load()
        if measurement.stamp in (observation.stamp, 0):
            return measurement
    return None
