"""Cuts out of a recording what the close-ups need: the board in an image, and the range points round it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.estimation.threads import side_by_side
from extrinsic_calib.geometry.vectors import Array, norm, unit
from extrinsic_calib.io.recordings.recording import Recording
from extrinsic_calib.methods.base import Method
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.measurement import SECOND, Cloud, Image
from extrinsic_calib.model.observation import Observation
from extrinsic_calib.model.views import Excerpt, NamedView
from extrinsic_calib.report import overlay
from extrinsic_calib.report.pictures import reload

MOST_CLOSE_UPS, CLOSE_UP_SIDE = 60, 800  # in a report; and pixels along the longer side of each
_ASPECT, _LEAST_WIDTH = 4 / 3, 64  # of the box round the board; pixels
_MOST_POINTS = 12_000  # of one range sensor in one excerpt
_SPARE_ANGLE = np.radians(3)  # round the box, for the pose of a later solve
_SAME_RANGE = 1.0  # metres; with no good pose, points this near to the board's range are kept too
_PLAIN, _FINE = 90, 98  # JPEG qualities; a crop that will be much enlarged needs the second
_AT_ONCE = 4  # images in memory


@dataclass(frozen=True, eq=False)
class _Source:
    observation: Observation
    image: Image
    clouds: dict[str, Cloud]


def excerpts_of(recording: Recording, calibration: Calibration, method: Method) -> list[Excerpt]:
    """For a method that lists its views. The recording is read on one thread, and the images on two."""
    if not (span := method.view_span):
        return []
    sources, excerpts = _sources(recording, calibration), list[Excerpt]()
    while batch := [each for _, each in zip(range(_AT_ONCE), sources, strict=False)]:
        excerpts += side_by_side(lambda source: _excerpt(source, calibration, span), batch)
    return excerpts


def _chosen(calibration: Calibration) -> list[tuple[NamedView, Observation]]:
    """One image of each view before a second camera's; within that, suspect views, then an even spread."""
    views, ranked = calibration.report_data.views, []
    range_sensors = sum(sensor.measures_range for sensor in calibration.rig.values())
    most = max(MOST_CLOSE_UPS // max(range_sensors, 1), 1)
    spread = set(np.linspace(0, len(views) - 1, most).round().tolist())
    for index, view in enumerate(views):
        images = [
            next((each for each in own if len(each.table)), own[0])
            for frame, own in view.observations.items()
            if calibration.rig[frame].camera
        ]
        is_plain = not view.is_left_out and not any(each.is_suspect for each in view.outcomes.values())
        for rank, image in enumerate(sorted(images, key=lambda each: not len(each.table))):
            ranked.append(((not len(image.table), rank, is_plain, index not in spread), view, image))
    ranked.sort(key=lambda each: each[0])
    return sorted(((view, image) for _, view, image in ranked[:most]), key=lambda each: each[1].received)


def _sources(recording: Recording, calibration: Calibration) -> Iterator[_Source]:
    """Each chosen image, with each range sensor's sweep of the same view that is nearest in time."""
    for view, shot in _chosen(calibration):
        if not isinstance(image := reload(recording, shot), Image):
            continue
        clouds = {}
        for frame, own in view.observations.items():
            if calibration.rig[frame].camera is None and len(shot.table):
                apart = calibration.sensors[shot.frame].time_offset - calibration.sensors[frame].time_offset
                gaps = [abs((each.stamp - shot.stamp) / SECOND - apart) for each in own]
                if isinstance(cloud := reload(recording, own[int(np.argmin(gaps))]), Cloud):
                    clouds[frame] = cloud
        yield _Source(shot, image, clouds)


def _excerpt(source: _Source, calibration: Calibration, span: float) -> Excerpt:
    shot, picture = source.observation, source.image.colour
    corners = table.with_role(shot.table, table.CORNER)
    left, top, width, height = box = _box(corners[:, table.PIXEL], np.array(picture.shape[1::-1]), span)
    crop = picture[top : top + height, left : left + width]
    zoom = CLOSE_UP_SIDE / max(width, height)
    jpeg = overlay.jpeg(overlay.resized(crop, min(zoom, 1.0)), _FINE if zoom > 2 else _PLAIN)
    points = {
        frame: _near_the_board(cloud, frame, shot.frame, corners[:, table.POINT], box, calibration)
        for frame, cloud in source.clouds.items()
    }
    return Excerpt(shot.frame, shot.stamp, box, jpeg, points)


def _box(pixels: Array, size: Array, span: float) -> tuple[int, int, int, int]:
    """Round the corners and inside the image; with no corners, the whole image."""
    if not len(pixels):
        return 0, 0, int(size[0]), int(size[1])
    low, high = pixels.min(0), pixels.max(0)
    width = max(span * float(((high - low) * [1, _ASPECT]).max()), _LEAST_WIDTH)
    sides = np.minimum([width, width / _ASPECT], size).astype(int)
    left, top = np.clip((low + high - sides) / 2, 0, size - sides)
    return int(left), int(top), int(sides[0]), int(sides[1])


def _near_the_board(
    cloud: Cloud, frame: str, camera: str, corners: Array, box: tuple[int, ...], calibration: Calibration
) -> Array:
    """The points in a cone that holds the box; and with no good pose, all those at the board's range."""
    results, lens = [calibration.sensors[each] for each in (frame, camera)], calibration.lens(camera)
    wanted, centre = np.zeros(len(cloud.points), bool), corners.mean(0)
    if lens and all(each.pose for each in results):
        rays = lens.unproject(np.add(box[:2], np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * box[2:]))
        # Where the lens has no ray for a corner of the box, the cone is a half-space.
        reach = np.arccos(np.nan_to_num(rays @ unit(centre)).min()) + _SPARE_ANGLE
        seen = calibration.between(camera, frame).apply(cloud.points)
        wanted = seen @ unit(centre) > np.cos(reach) * norm(seen)
    if any(each.verdict != "good" for each in results):
        wanted |= np.abs(cloud.ranges - norm(centre)) < _SAME_RANGE
    points = cloud.points[wanted]
    return np.asarray(points[overlay.sample(len(points), _MOST_POINTS)], np.float32)
