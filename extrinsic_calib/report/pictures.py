"""Picks images out of a recording and renders their overlays."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import cv2
import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.estimation.threads import side_by_side
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.files.text import plain_name
from extrinsic_calib.io.recordings.recording import Recording
from extrinsic_calib.methods.base import Method
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.measurement import SECOND, Cloud, Deskew, Image, Measurement
from extrinsic_calib.model.observation import Observation, ObservationSet
from extrinsic_calib.report import overlay

_IN_REPORT, _REPORT_WIDTH = 3, 1600  # pictures of each camera, and pixels
_MOST_BYTES = 400_000  # of each of those
_Sweeps = dict[str, tuple[Array, list[Observation]]]


@dataclass(frozen=True)
class Picture:
    """Those for the report also have `after`, a smaller JPEG; and `before`, if there was an earlier pose."""

    frame: str
    name: str
    png: bytes
    after: bytes = b""
    before: bytes = b""


@dataclass(frozen=True, eq=False)
class Sweep:
    """A cloud, and the stamp on its own clock of the image's middle row. Only a moving rig has `deskew`."""

    cloud: Cloud
    stamp: int
    deskew: Deskew | None

    def points(self, delay: float = 0.0) -> Array:
        """As seen from where the sensor was that many seconds after `stamp`."""
        stamp = self.stamp + round(delay * SECOND)
        return (self.deskew(self.cloud, stamp) if self.deskew else self.cloud).points


@dataclass(frozen=True, eq=False)
class _Shot:
    """One camera image, and the sweeps to draw on it. `camera` is the lens that the detector had."""

    name: str
    observation: Observation
    camera: Camera
    image: Image
    sweeps: dict[str, Sweep]
    is_for_report: bool


def overlays(
    recording: Recording, observed: ObservationSet, calibration: Calibration, method: Method
) -> list[Picture]:
    """A camera with no pose gets its detections alone, to show what it saw."""

    def render(shot: _Shot) -> Picture:
        frame = shot.observation.frame
        after, lens, given = (
            overlay.canvas(shot.image.colour),
            calibration.lens(frame),
            calibration.given_lens(frame),
        )
        if lens is not None:
            points = [in_camera(calibration, frame, lens, *each) for each in shot.sweeps.items()]
            overlay.draw_points(after, lens, points)
        overlay.draw_outlines(after, shot.camera, method.outline(shot.observation.table))
        png = cv2.imencode(".png", after)[1].tobytes()
        if not shot.is_for_report:
            return Picture(frame, shot.name, png)
        poses = {f: observed.earlier.between(frame, f) for f in shot.sweeps}
        points = [pose.apply(shot.sweeps[f].points()) for f, pose in poses.items() if pose]
        if not points or given is None:
            return Picture(frame, shot.name, png, _small_jpeg(after))
        before = overlay.canvas(shot.image.colour)
        overlay.draw_points(before, given, points)
        return Picture(frame, shot.name, png, _small_jpeg(after), _small_jpeg(before))

    cameras = _shots(recording, observed, calibration, method)
    return [picture for shots in cameras for picture in side_by_side(render, shots)]


def in_camera(calibration: Calibration, frame: str, lens: Camera, source: str, sweep: Sweep) -> Array:
    """Ranges are corrected first, while each point is still on its own beam."""
    corrected = replace(sweep.cloud, points=calibration.sensors[source].corrected(sweep.cloud.points))
    sweep, pose = replace(sweep, cloud=corrected), calibration.between(frame, source)
    if not (sweep.deskew and (readout := calibration.sensors[frame].readout)):
        return pose.apply(sweep.points())
    return overlay.as_exposed(lens, *(pose.apply(sweep.points(half * readout)) for half in (-0.5, 0.5)))


def _shots(
    recording: Recording, observed: ObservationSet, calibration: Calibration, method: Method
) -> Iterator[list[_Shot]]:
    """One camera's at a time, so that a large rig needs no more memory."""
    series, names = observed.by_sensor(), set[str]()
    sweeps = {
        frame: (np.array([_instant(each, method) for each in seen]), seen)
        for frame, seen in series.items()
        if observed.sensors[frame].measures_range
    }
    for frame, seen in series.items():
        if (camera := observed.sensors[frame].camera) is None:
            continue
        name, shots = plain_name(frame), []
        while name in names:
            name += "_"
        names.add(name)
        stamps = calibration.report_data.highlights.get(frame)
        chosen = [each for each in seen if each.stamp in stamps] if stamps else seen[:: len(seen) // 4 + 1]
        for_report = np.linspace(0, len(chosen) - 1, _IN_REPORT).round()
        for index, each in enumerate(chosen):
            if isinstance(image := reload(recording, each), Image):
                clouds = _clouds(recording, sweeps, calibration, each)
                file = f"{name}_{index + 1:02d}.png"
                shots.append(_Shot(file, each, camera, image, clouds, index in for_report))
        yield shots


def _small_jpeg(picture: Array) -> bytes:
    reduced = overlay.resized(picture, min(_REPORT_WIDTH / picture.shape[1], 1.0))
    return overlay.jpeg_within(reduced, _MOST_BYTES)


def _instant(observation: Observation, method: Method) -> int:
    """When the sweep crossed the target, which may be most of a period from its stamp."""
    if "dt" not in method.columns or not len(observation.table):
        return observation.stamp
    return observation.stamp + round(float(observation.table[0, method.columns.index("dt")]) * SECOND)


def _clouds(
    recording: Recording, sweeps: _Sweeps, calibration: Calibration, shot: Observation
) -> dict[str, Sweep]:
    """Each placed range sensor's sweep that is nearest in time to a camera's image."""
    camera, deskew, clouds = calibration.sensors[shot.frame], calibration.report_data.deskew, {}
    for frame, (instants, seen) in sweeps.items():
        result = calibration.sensors[frame]
        if camera.pose and result.pose:
            wanted = shot.stamp + round((camera.time_offset - result.time_offset) * SECOND)
            cloud = reload(recording, seen[int(np.abs(instants - wanted).argmin())])
            if isinstance(cloud, Cloud):
                clouds[frame] = Sweep(cloud, wanted, deskew.get(frame))
    return clouds


def reload(recording: Recording, observation: Observation) -> Measurement | None:
    """With the observation's stamp, which may have been mended. Several messages can arrive at one time."""
    found = []
    for entry in recording.read([observation.frame], observation.received, observation.received + 1):
        with suppress(InputError):
            measurement = entry.load()
            if not isinstance(measurement, Image) or measurement.colour.size:  # or it is damaged
                found.append(measurement)
    nearest = min(found, key=lambda each: abs(each.stamp - observation.stamp), default=None)
    if nearest is None or nearest.stamp == observation.stamp:
        return nearest
    return replace(nearest, stamp=observation.stamp)
