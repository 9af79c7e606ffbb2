"""Turns one sensor's consecutive messages into measurements, where that is not one for one."""

from typing import Any, Generic, TypeVar

from extrinsic_calib.io.messages.images import checked_against
from extrinsic_calib.io.messages.sectors import SectorJoiner
from extrinsic_calib.io.messages.topics import decode_for
from extrinsic_calib.io.messages.video import VideoDecoder
from extrinsic_calib.model.measurement import Cloud, Measurement
from extrinsic_calib.model.sensor import Sensor

Tag = TypeVar("Tag")


def needs_a_decoder(sensor: Sensor) -> bool:
    """Whether a message is no measurement by itself: a frame of video, or a sector of a sweep."""
    return bool(sensor.quirks.video or sensor.quirks.sectors)


class Decoder(Generic[Tag]):
    """Each measurement comes with the tag of its message; a sweep, with that of its last sector."""

    def __init__(self, sensor: Sensor, type_name: str) -> None:
        self.sensor, self._type, quirks = sensor, type_name, sensor.quirks
        self._video = VideoDecoder[Tag](quirks.video) if quirks.video else None
        self._joiner = SectorJoiner[Tag](*quirks.sectors) if quirks.sectors else None

    def push(self, message: Any, tag: Tag) -> list[tuple[Tag, Measurement]]:
        if self._video:
            return [(own, checked_against(each, self.sensor)) for own, each in self._video.push(message, tag)]
        measurement = decode_for(self.sensor, self._type, message)
        if self._joiner and isinstance(measurement, Cloud):
            return [*self._joiner.push(measurement, tag)]
        return [(tag, measurement)]

    def prime(self, message: Any) -> None:
        """With a video's first message, when it is read from later on."""
        if self._video:
            self._video.prime(message)

    def interrupt(self) -> None:
        """Call this for a message that is lost."""
        if self._video:
            self._video.interrupt()

    def flush(self) -> list[tuple[Tag, Measurement]]:
        """What is left at the end."""
        if self._video:
            return [(tag, checked_against(each, self.sensor)) for tag, each in self._video.flush()]
        return [*self._joiner.flush()] if self._joiner else []
