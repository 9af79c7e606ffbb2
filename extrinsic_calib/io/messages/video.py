"""Decodes video that comes a frame to a message, through PyAV."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any, Generic, TypeVar

from extrinsic_calib.errors import InputError, optional_library
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.limits import MOST_PIXELS
from extrinsic_calib.io.messages.header import stamp_of
from extrinsic_calib.io.messages.picture_sizes import claimed_size
from extrinsic_calib.model.measurement import Image

Tag = TypeVar("Tag")

_CODECS = {"h264": r"[hx]\.?264|\bavc", "hevc": r"[hx]\.?265|hevc", "vp9": "vp9", "av1": r"\bav1"}
_DECODERS = {"av1": "libdav1d"}  # FFmpeg's own needs hardware
_MOST_WAITING = 64  # messages whose frame has not come out


def codec_of(message: Any) -> str:
    """Empty for a message that holds a picture of its own, whatever its format says."""
    description = getattr(message, "format", "").lower()
    named = next((codec for codec, words in _CODECS.items() if re.search(words, description)), "")
    return named if named and claimed_size(memoryview(message.data)) is None else ""


class VideoDecoder(Generic[Tag]):
    """Takes a stream's messages in order. It gives no image before the first keyframe."""

    def __init__(self, codec: str) -> None:
        self._av = optional_library("av", f"{codec} video")
        try:
            self._context = self._av.CodecContext.create(_DECODERS.get(codec, codec), "r")
        except ValueError as error:
            raise InputError(f"this build of the av package cannot decode {codec} video") from error
        self._context.thread_count = 1  # with threads, frames come late and workers cannot be forked
        self._context.options = {"max_pixels": str(MOST_PIXELS)}
        self._waiting: dict[int, tuple[Tag, int]] = {}
        self._count, self._is_whole = 0, False

    def push(self, message: Any, tag: Tag) -> list[tuple[Tag, Image]]:
        """The images that are complete with this message, each with its own message's tag and stamp."""
        if not len(message.data):  # which would end the stream
            return []
        packet = self._av.Packet(bytes(message.data))
        packet.pts = self._count = self._count + 1
        self._waiting[self._count] = tag, stamp_of(message)
        self._waiting.pop(self._count - _MOST_WAITING, None)
        return list(self._images(packet))

    def prime(self, message: Any) -> None:
        """Learns the stream's parameters from a message that the next one does not follow."""
        if len(message.data):
            list(self._images(self._av.Packet(bytes(message.data))))
            self.flush()
            self._context.flush_buffers()
        self.interrupt()

    def flush(self) -> list[tuple[Tag, Image]]:
        return list(self._images(None))

    def interrupt(self) -> None:
        """A message is lost, so the images are wrong until the next keyframe."""
        self._is_whole = False

    def _images(self, packet: Any) -> Iterator[tuple[Tag, Image]]:
        try:
            frames = self._context.decode(packet)
        except self._av.FFmpegError:
            frames, self._is_whole = [], False
        for frame in frames:
            self._is_whole = (self._is_whole or frame.key_frame) and not frame.is_corrupt
            if (own := self._waiting.pop(frame.pts, None)) and self._is_whole:
                yield own[0], Image(own[1], partial(_pixels, frame))


def _pixels(frame: Any, colour: bool) -> Array:
    pixels: Array = frame.to_ndarray(format="bgr24" if colour else "gray")
    return pixels.copy()  # without the padding of its rows
