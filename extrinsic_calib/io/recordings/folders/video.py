"""Reads video files, through OpenCV's FFmpeg."""

import os
from dataclasses import dataclass
from pathlib import Path

import cv2

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.limits import check_pixels

VIDEO_SUFFIXES = (".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm")
_MP4_BOXES = (b"ftyp", b"moov", b"mdat", b"wide", b"free")
_MOST_FRAMES, _FASTEST = 10**6, 1e4


@dataclass(frozen=True)
class Video:
    path: Path
    count: int
    rate: float


def probe(path: Path) -> Video:
    capture = _opened(path)
    count, rate = capture.get(cv2.CAP_PROP_FRAME_COUNT), capture.get(cv2.CAP_PROP_FPS)
    capture.release()
    if not (0 < count <= _MOST_FRAMES and 0 < rate <= _FASTEST):
        raise InputError(
            "the video does not give its length and rate; copy it with ffmpeg -i IN -c copy OUT.mp4"
        )
    return Video(path, int(count), rate)


class Player:
    """Decodes forwards, since a seek can land some frames off. To go back, it starts again."""

    def __init__(self, path: Path) -> None:
        self.path, self._taken = path, 0
        self._capture: cv2.VideoCapture | None = None

    def pixels(self, number: int, colour: bool) -> Array:
        if self._capture is None or number < self._taken - 1:
            self._capture, self._taken = _opened(self.path), 0
        while self._taken <= number and self._capture.grab():
            self._taken += 1
        is_read, pixels = self._capture.retrieve() if self._taken > number else (False, None)
        if not is_read or pixels is None:
            raise InputError(f"the video is damaged, or ends after {self._taken} frames")
        return pixels if colour else cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY)


def _opened(path: Path) -> cv2.VideoCapture:
    # FFmpeg goes by content, and would follow a playlist to other files and hosts.
    with path.open("rb") as file:
        head = file.read(8)
    if not (head.startswith((b"RIFF", b"\x1a\x45\xdf\xa3")) or head[4:] in _MP4_BOXES):
        raise InputError("it is not an MP4, QuickTime, AVI or Matroska video")
    os.environ.setdefault(
        "OPENCV_FFMPEG_LOGLEVEL", "-8"
    )  # its faults are reported here, with the file's name
    capture = cv2.VideoCapture(str(path.absolute()), cv2.CAP_FFMPEG)
    if not capture.isOpened():
        raise InputError("the video is damaged, or OpenCV lacks its codec")
    capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)  # intrinsics are for the pixels as the sensor has them
    check_pixels(int(capture.get(cv2.CAP_PROP_FRAME_WIDTH)), int(capture.get(cv2.CAP_PROP_FRAME_HEIGHT)))
    return capture
