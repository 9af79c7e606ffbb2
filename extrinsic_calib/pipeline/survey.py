"""Looks again at a few images of each camera that never found the target, to say what is there instead."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.recordings.recording import Recording
from extrinsic_calib.methods.base import Method
from extrinsic_calib.model.measurement import Image
from extrinsic_calib.model.observation import ObservationSet

_IMAGES = 6  # of a camera, spread over the recording


def survey_notes(method: Method, recording: Recording, observed: ObservationSet) -> list[str]:
    """Nothing is read for a camera that has a detection."""
    notes = []
    for frame, sensor in observed.sensors.items():
        is_lost = sensor.kind == "camera" and not any(len(each.table) for each in observed.of(frame))
        if is_lost and method.survey and (seen := method.survey(_some_images(recording, frame))):
            notes.append(f"{frame} did not find the board as it was described. {seen}")
    return notes


def _some_images(recording: Recording, frame: str) -> Iterator[Array]:
    stride = max(-(-recording.counts[frame] // _IMAGES), 1)
    for entry in islice(recording.read([frame]), stride // 2, stride * _IMAGES, stride):
        with suppress(InputError):  # the detection has already noted what is unreadable
            if isinstance(image := entry.load(), Image):
                yield image.grey
