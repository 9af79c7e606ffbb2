"""Decodes the messages of the `observations` topic."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.observations import parse_sensor, sensor_line
from extrinsic_calib.io.messages.clouds import unpack_fields
from extrinsic_calib.io.messages.header import frame_of, stamp_of
from extrinsic_calib.model.observation import Observation
from extrinsic_calib.model.sensor import Sensor

_MOST_ROWS = 200_000
_LABEL = '{"sensor":'
_LONGEST_DELAY = 60 * 10**9  # nanoseconds


def label(sensor: Sensor, delay: int) -> str:
    """Says which sensor and lens an observation is of, and how many nanoseconds its detection took.

    A PointCloud2 has no place for text but a field's name. A frame alone would not do: two robots can share
    it, and a camera's lens can change while its observations are on their way.
    """
    return json.dumps(json.loads(sensor_line(sensor)) | {"delay": delay}, separators=(",", ":"))


def observation_from(message: Any, received: int, columns: Sequence[str]) -> Observation:
    if message.width * message.height > _MOST_ROWS:
        raise InputError(f"an observation of {frame_of(message)} has more than {_MOST_ROWS} rows")
    fields = unpack_fields(message)
    if missing := [name for name in columns if name not in fields]:
        raise InputError(
            f"an observation of {frame_of(message)} lacks '{missing[0]}'; is it of another method?"
        )
    table = np.stack([fields[name] for name in columns], 1)
    table = table.astype(np.promote_types(table.dtype, np.float32))
    return Observation(frame_of(message), stamp_of(message), received, table)


def labelled_sensor(message: Any) -> Sensor | None:
    """None for a message with no label, whose sensor is the one on the `sensors` topic with its frame."""
    text = _label_of(message)
    return replace(parse_sensor(text), frame=frame_of(message)) if text else None


def delay_of(message: Any) -> int:
    """Of a message whose label, if it has one, `labelled_sensor` has read."""
    delay = json.loads(_label_of(message) or "{}").get("delay")
    return delay if isinstance(delay, int) and 0 < delay < _LONGEST_DELAY else 0


def _label_of(message: Any) -> str:
    return next((each.name for each in message.fields if each.name.startswith(_LABEL)), "")
