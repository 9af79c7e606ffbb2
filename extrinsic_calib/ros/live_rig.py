"""The newest measurements of every sensor, paired under the current estimate, for whoever draws them."""

import time
from collections import deque
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.files.calibration import parse_calibration
from extrinsic_calib.io.files.observations import parse_sensor
from extrinsic_calib.io.messages.header import frame_of, stamp_of
from extrinsic_calib.io.messages.topics import SENSOR_TYPES, decode_for
from extrinsic_calib.methods import method_for
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.measurement import SECOND, Cloud, Image, Measurement
from extrinsic_calib.model.observation import Observation
from extrinsic_calib.model.projection import size_of
from extrinsic_calib.model.sensor import SEEING, Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.report.pictures import Sweep, in_camera
from extrinsic_calib.ros import graph, wire
from extrinsic_calib.ros.runtime import latched
from extrinsic_calib.ros.topics import CachedFeed, topic_types

SAME_MOMENT = SECOND // 10  # for a target that is carried
_OBSERVATIONS_KEPT = 20  # of each sensor, for its motion and its last detection


@dataclass(frozen=True, eq=False)
class Pairing:
    """A measurement. `partners` are the nearest in time of each placed sensor of the other kind."""

    sensor: Sensor
    measurement: Measurement
    partners: list[tuple[Sensor, Measurement]]


class LiveRig:
    """It subscribes only to what `watch` was last asked for.

    It pairs from a cache, because message_filters' synchronisers ignore clock offsets and stall on a
    looping bag. The cache has the last `kept` messages of each sensor.
    """

    def __init__(self, node: Any, settings: Settings, kept: int = 6) -> None:
        self._node, self._settings, self._kept = node, settings, kept
        self._method = method_for(settings) if settings.method else None
        self.sensors: dict[str, Sensor] = {}
        self.calibration: Calibration | None = None
        self._unread: str | None = None
        self._feeds: dict[str, CachedFeed] = {}
        self._paired: dict[str, tuple[int, int | None]] = {}  # the newest and the wanted stamp, last time
        self._observed: dict[str, deque[Observation]] = {}
        self._listener: Any = None
        node.create_subscription(String, graph.SENSORS, self._describe, latched(100))
        node.create_subscription(String, graph.CALIBRATION, self._note_estimate, latched())

    def watch(self, frames: Collection[str], detections: bool = False) -> None:
        """Call this before each round of drawing. With `detections`, `last_found` is kept up too."""
        if frames and self._unread is not None:
            text, self._unread, self.calibration, self._paired = self._unread, None, None, {}
            with suppress(InputError):  # an empty text withdraws the estimate
                self.calibration = parse_calibration(text, graph.CALIBRATION)
        types = topic_types(self._node) if frames else {}
        for frame, feed in self._feeds.items():
            needed = any(each == frame or self.pairs(each, frame) for each in frames)
            if needed and types.get(feed.topic) in SENSOR_TYPES:
                feed.refresh(types[feed.topic])
            else:
                feed.close()
                self._paired.pop(frame, None)
        listens = bool(frames and self._method and (detections or self._method.deskew))
        if listens and self._listener is None:
            self._listener = self._node.create_subscription(
                PointCloud2, graph.OBSERVATIONS, self._note_observation, _OBSERVATIONS_KEPT
            )
        elif not listens and self._listener is not None:
            self._node.destroy_subscription(self._listener)
            self._listener, self._observed = None, {}

    def last_found(self, frame: str, within: float) -> Observation | None:
        """The sensor's last observation with a detection, if it came in the last so many seconds."""
        since = time.time_ns() - within * SECOND
        newest_first = reversed(self._observed.get(frame, ()))
        return next((each for each in newest_first if len(each.table) and each.received > since), None)

    def pairing(self, frame: str, stamp: int | None = None) -> Pairing | None:
        """Of the measurement nearest to `stamp` if one is near, else of the one with the nearest partners.

        None if nothing has changed since the last.
        """
        own = self._cached(frame)
        if not own or self._paired.get(frame) == (stamp_of(own[-1]), stamp):
            return None
        self._paired[frame] = stamp_of(own[-1]), stamp
        partners = [each for each in self.sensors if self.pairs(frame, each) and self._cached(each)]

        def nearest(other: str, to: Any) -> tuple[int, Any]:
            wanted = self._on_clock_of(other, frame, stamp_of(to))
            return min(
                ((abs(stamp_of(each) - wanted), each) for each in self._cached(other)), key=lambda p: p[0]
            )

        choices = own[::-1]
        if stamp is not None:
            closest = min(choices, key=lambda each: abs(stamp_of(each) - stamp))
            choices = [closest] if abs(stamp_of(closest) - stamp) <= SAME_MOMENT else choices
        message = min(choices, key=lambda each: sum(nearest(other, each)[0] for other in partners))
        others = [(self.sensors[each], self._decoded(each, nearest(each, message)[1])) for each in partners]
        return Pairing(self.sensors[frame], self._decoded(frame, message), others)

    def in_image(self, camera: Sensor, image: Measurement, source: Sensor, cloud: Measurement) -> Array:
        """A cloud's points in a camera's frame, each where it was when its row of the image was exposed."""
        assert self.calibration is not None and isinstance(cloud, Cloud)
        stamp = self._on_clock_of(source.frame, camera.frame, image.stamp)
        sweep = self.sweep(source, cloud, stamp)
        return in_camera(self.calibration, camera.frame, self.lens(camera), source.frame, sweep)

    def sweep(self, source: Sensor, cloud: Cloud, stamp: int) -> Sweep:
        """The cloud as seen at `stamp`. It is deskewed if the method follows the rig's motion."""
        deskew, series = self._method and self._method.deskew, list(self._observed.get(source.frame, ()))
        return Sweep(cloud, stamp, deskew(source, series, self._settings) if deskew else None)

    def lens(self, sensor: Sensor) -> Camera:
        """The one that the pose holds for. A file written by hand leaves it to the detector's."""
        assert self.calibration is not None and sensor.camera is not None
        described = replace(self.calibration, rig={sensor.frame: sensor} | self.calibration.rig)
        lens = described.lens(sensor.frame)
        if lens is None or size_of(lens) != size_of(sensor.camera):
            raise InputError(f"the calibration has no lens for the images of {sensor.source}")
        return lens

    def pairs(self, a: str, b: str) -> bool:
        """Whether one is a camera and the other is not, and both have a pose."""
        is_mixed = (self.sensors[a].camera is None) != (self.sensors[b].camera is None)
        return is_mixed and self._is_placed(a) and self._is_placed(b)

    def _is_placed(self, frame: str) -> bool:
        result = self.calibration.sensors.get(frame) if self.calibration else None
        return result is not None and result.pose is not None

    def _describe(self, message: Any) -> None:
        with suppress(InputError):  # the solver reports it
            sensor = parse_sensor(message.data)
            if (
                sensor.kind in SEEING
                and self.sensors.setdefault(sensor.frame, sensor).source == sensor.source
            ):
                self.sensors[sensor.frame] = sensor
                self._feeds.setdefault(sensor.frame, CachedFeed(self._node, sensor.source, self._kept))

    def _note_estimate(self, message: Any) -> None:
        self._unread = message.data

    def _note_observation(self, message: Any) -> None:
        assert self._method is not None
        with suppress(InputError):  # the solver reports it
            observation = wire.checked_observation(message, self._method)
            if observation.frame in self.sensors:
                series = self._observed.setdefault(observation.frame, deque(maxlen=_OBSERVATIONS_KEPT))
                if series and observation.stamp <= series[-1].stamp:  # time has jumped back
                    series.clear()
                series.append(observation)

    def _on_clock_of(self, frame: str, source: str, stamp: int) -> int:
        assert self.calibration is not None
        results = self.calibration.sensors
        return stamp + round((results[source].time_offset - results[frame].time_offset) * SECOND)

    def _cached(self, frame: str) -> list[Any]:
        quirks, messages = self.sensors[frame].quirks, self._feeds[frame].messages
        if quirks.video:  # whose frames cannot be decoded alone
            return []
        return [each for each in messages if not quirks.is_shared or frame_of(each) == quirks.frame_id]

    def _decoded(self, frame: str, message: Any) -> Measurement:
        sensor = self.sensors[frame]
        measurement = decode_for(sensor, self._feeds[frame].type, message)
        if isinstance(measurement, Image) != (sensor.camera is not None):
            raise InputError(f"{sensor.source} is not what its detector described")
        return measurement
