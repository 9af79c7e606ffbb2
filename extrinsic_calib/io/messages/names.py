"""What the names of topics and frames say, where no message does."""

import re
from collections.abc import Iterable, Mapping

from extrinsic_calib.model.sensor import Sensor

_RECTIFIED = {"rect", "rectified", "rectify", "undist", "undistort", "undistorted", "dewarped", "unwarped"}
_PROCESSED = {
    *("filtered", "filter", "cropped", "crop", "downsampled", "sampled", "voxel", "deskewed", "outlier"),
    *("preview", "resized", "resize", "scaled", "downscaled", "small", "half", "lowres", "thumbnail"),
    *("throttled", "throttle", "relay", "second", "last", "rect"),
}
_LAYOUTS = {"raw", "image", "color", "mono", "gray", "ex", "full", "first", "strongest", "return", "echo"}
_TRANSPORTS = r"/(compressed(Depth|_video)?|zstd|theora|ffmpeg|foxglove|h26[45])$"
_ROBOT = r"(.*/)?((\w+_)?base_(link|footprint)|base|body|chassis|vehicle|ego(_vehicle)?)"
_WORLD = r"(.*/)?((\w+_)?odom(_combined|_frame)?|map|world|earth|utm|camera_init)"


def is_called(sensor: Sensor, name: str) -> bool:
    return name.strip("/") in (sensor.frame, sensor.source.strip("/"), sensor.quirks.frame_id or sensor.frame)


def is_among(sensor: Sensor, names: Iterable[str]) -> bool:
    return any(is_called(sensor, name) for name in names)


def words_of(name: str) -> set[str]:
    """With one word, rect, for every way to say that."""
    words = re.findall("[a-z]+|[0-9]+", re.sub("(?<=[a-z])(?=[A-Z])", "_", name).lower())
    return {"rect" if each in _RECTIFIED else each for each in words}


def looks_rectified(topic: str) -> bool:
    return "rect" in words_of(topic)


def is_processed(topic: str) -> bool:
    return bool(words_of(topic) & _PROCESSED)


def differ_by_processing(a: str, b: str) -> bool:
    """As /points and /points_filtered do, and /rgb/image_raw and /rgb/preview/image_raw."""
    first, second = (words_of(without_transport(each)) for each in (a, b))
    is_reordered = first == second and without_transport(a) != without_transport(b)
    return first ^ second <= _PROCESSED | _LAYOUTS and not is_reordered


def is_robots_frame(frame: str) -> bool:
    return bool(re.fullmatch(_ROBOT, frame))


def is_worlds_frame(frame: str) -> bool:
    return bool(re.fullmatch(_WORLD, frame))


def without_transport(topic: str) -> str:
    return re.sub(_TRANSPORTS, "", topic)


def camera_namespace(topic: str) -> str:
    """/left for /left/image_raw, and for /left/image_raw/compressed."""
    return without_transport(topic).rpartition("/")[0]


def info_ranks(topic: str, frame: str, info_frames: Mapping[str, str]) -> dict[str, tuple[int, ...]]:
    """The CameraInfo topics that may be an image topic's, each with a rank; the lowest comes first.

    Those beside it come before those that only name its frame. Then the words of the names count:
    camera_info_rect goes with image_rect, and left_camera_info not with right_image.
    """
    homes = (topic, without_transport(topic), camera_namespace(topic), topic.rpartition("/")[0])
    own, ranks = words_of(topic), {}
    for info, other in info_frames.items():
        words, is_beside = words_of(info) - {"camera", "info"}, info.rpartition("/")[0] in homes
        is_same_frame, foreign = bool(frame) and other == frame, words - own - {"calibration"}
        if is_same_frame or (is_beside and not foreign):
            ranks[info] = not is_beside, not is_same_frame, len(foreign), -len(words & own), -info.count("/")
    return dict(sorted(ranks.items(), key=lambda each: each[::-1]))


def info_topic_for(topic: str, frame: str, info_frames: Mapping[str, str]) -> str | None:
    """The likeliest, by the names alone."""
    return next(iter(info_ranks(topic, frame, info_frames)), None)
