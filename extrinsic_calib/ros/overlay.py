"""The overlay node: range points on each image, and each cloud coloured by the cameras."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import cv2
import numpy as np
from rclpy.clock import ClockType
from rclpy.time import Time
from sensor_msgs.msg import Image as ImageMessage
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.files.calibration import parse_calibration
from extrinsic_calib.io.files.observations import parse_sensor
from extrinsic_calib.io.messages.header import stamp_of
from extrinsic_calib.io.messages.topics import SENSOR_TYPES, decode_for
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.measurement import SECOND, Cloud, Image, Measurement
from extrinsic_calib.model.projection import size_of
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.program import GOOD
from extrinsic_calib.report import overlay
from extrinsic_calib.ros import graph, wire
from extrinsic_calib.ros.runtime import Process, latched, process
from extrinsic_calib.ros.topics import CachedFeed, topic_types

_KEPT = 4  # messages of each sensor to choose a pair from
_ALL_TIME = [Time(nanoseconds=each, clock_type=ClockType.ROS_TIME) for each in (0, 2**63 - 1)]


def main() -> int:
    cv2.setNumThreads(1)
    with process("overlay") as running:
        OverlayNode(running)
        running.spin()
    return GOOD


class OverlayNode:
    """Pairs images with clouds, and draws each pair under the current calibration.

    It pairs from a cache, because message_filters' synchronisers ignore clock offsets and stall on a
    looping bag.
    """

    def __init__(self, running: Process) -> None:
        self._node = running.node
        self._sensors: dict[str, Sensor] = {}
        self._feeds: dict[str, CachedFeed] = {}
        self._outputs: dict[str, Any] = {}
        self._calibration: Calibration | None = None
        self._drawn: dict[str, int] = {}
        self._node.create_subscription(String, graph.SENSORS, self._describe, latched(100))
        self._node.create_subscription(String, graph.CALIBRATION, self._adopt, latched())
        running.every(1 / running.settings().overlay_rate, self._draw)

    def _describe(self, message: Any) -> None:
        with suppress(InputError):  # the solver reports it
            sensor = parse_sensor(message.data)
            if self._sensors.setdefault(sensor.frame, sensor).source != sensor.source:
                return
            self._sensors[sensor.frame] = sensor
            if sensor.frame not in self._feeds:
                kind, what = (ImageMessage, graph.OVERLAY) if sensor.camera else (PointCloud2, graph.COLOURED)
                self._feeds[sensor.frame] = CachedFeed(self._node, sensor.source, _KEPT)
                self._outputs[sensor.frame] = self._node.create_publisher(
                    kind, graph.topic_of(sensor.source, what), 1
                )

    def _adopt(self, message: Any) -> None:
        self._calibration, self._drawn = None, {}
        with suppress(InputError):  # an empty text withdraws the estimate
            self._calibration = parse_calibration(message.data, graph.CALIBRATION)

    def _draw(self) -> None:
        watched = [
            self._sensors[frame] for frame, each in self._outputs.items() if each.get_subscription_count()
        ]
        types = topic_types(self._node) if watched else {}
        for frame, feed in self._feeds.items():
            needed = any(each.frame == frame or self._pairs(each, self._sensors[frame]) for each in watched)
            if needed and types.get(feed.topic) in SENSOR_TYPES:
                feed.refresh(types[feed.topic])
            else:
                feed.close()
        for sensor in watched:
            with suppress(InputError):  # the sensor's detector reports a damaged message
                self._draw_one(sensor)

    def _pairs(self, a: Sensor, b: Sensor) -> bool:
        """Whether one is a camera and the other is not, and both have a pose."""
        results = self._calibration.sensors if self._calibration else {}
        placed = all(each.frame in results and results[each.frame].pose for each in (a, b))
        return placed and (a.camera is None) != (b.camera is None)

    def _draw_one(self, sensor: Sensor) -> None:
        partners = [
            each for each in self._sensors.values() if self._pairs(sensor, each) and self._cached(each)
        ]
        own = self._cached(sensor)
        if not own or self._drawn.get(sensor.frame) == stamp_of(own[-1]):
            return
        self._drawn[sensor.frame] = stamp_of(own[-1])

        def nearest(other: Sensor, to: Any) -> tuple[float, Any]:
            pairs = (
                (abs(self._time(other, each) - self._time(sensor, to)), each) for each in self._cached(other)
            )
            return min(pairs, key=lambda pair: pair[0])

        message = min(reversed(own), key=lambda each: sum(nearest(other, each)[0] for other in partners))
        others = [(other, self._decoded(other, nearest(other, message)[1])) for other in partners]
        measurement = self._decoded(sensor, message)
        if isinstance(measurement, Image):
            self._outputs[sensor.frame].publish(self._picture(sensor, measurement, others))
        elif others:
            self._outputs[sensor.frame].publish(self._coloured(sensor, measurement, others))

    def _picture(self, sensor: Sensor, image: Image, clouds: list[tuple[Sensor, Any]]) -> Any:
        picture = overlay.canvas(image.colour)
        if self._calibration is not None and clouds:
            points = [self._calibration.seen_from(sensor.frame, each.frame, x.points) for each, x in clouds]
            overlay.draw_points(picture, self._lens(sensor), points)
        return wire.image_message(sensor.frame, image.stamp, picture)

    def _coloured(self, sensor: Sensor, cloud: Cloud, images: list[tuple[Sensor, Any]]) -> Any:
        """In the reference's frame, so that it shows the estimate whatever TF says."""
        assert self._calibration is not None
        colours: Array = np.full((len(cloud.points), 4), (70, 70, 70, 0), np.uint8)
        for other, image in images:
            points = self._calibration.seen_from(other.frame, sensor.frame, cloud.points)
            shown, pixels = overlay.visible(points, self._lens(other))
            column, row = np.round(pixels).astype(int).T
            colours[shown, :3] = image.colour[row, column].reshape(len(shown), image.colour[0, 0].size)
        reference = self._calibration.reference
        points = self._calibration.seen_from(reference, sensor.frame, cloud.points)
        stamp = cloud.stamp + round(self._calibration.sensors[sensor.frame].time_offset * SECOND)
        return wire.cloud_message(reference, stamp, points, {"rgb": colours.view(np.uint32)[:, 0]})

    def _lens(self, sensor: Sensor) -> Camera:
        """The one that the pose holds for. A file written by hand leaves it to the detector's."""
        assert self._calibration is not None and sensor.camera is not None
        described = replace(self._calibration, rig={sensor.frame: sensor} | self._calibration.rig)
        lens = described.lens(sensor.frame)
        if lens is None or size_of(lens) != size_of(sensor.camera):
            raise InputError(f"the calibration has no lens for the images of {sensor.source}")
        return lens

    def _cached(self, sensor: Sensor) -> list[Any]:
        cache = self._feeds[sensor.frame].cache
        return [] if cache is None else list(cache.getInterval(*_ALL_TIME))

    def _time(self, sensor: Sensor, message: Any) -> float:
        assert self._calibration is not None
        return stamp_of(message) / SECOND + self._calibration.sensors[sensor.frame].time_offset

    def _decoded(self, sensor: Sensor, message: Any) -> Measurement:
        measurement = decode_for(sensor, self._feeds[sensor.frame].type, message)
        if isinstance(measurement, Image) != (sensor.camera is not None):
            raise InputError(f"{sensor.source} is not what its detector described")
        return measurement
