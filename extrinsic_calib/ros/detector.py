"""The detector node: one sensor in, observations out."""

import time
from dataclasses import replace
from typing import Any

import cv2
from sensor_msgs.msg import Image as ImageMessage
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.files.observations import sensor_line
from extrinsic_calib.io.messages.images import decode_image
from extrinsic_calib.io.messages.intrinsics import NoIntrinsicsError
from extrinsic_calib.io.messages.observations import label
from extrinsic_calib.io.messages.topics import SENSOR_TYPES, decode_for, sensor_of, why_unusable
from extrinsic_calib.methods import method_for
from extrinsic_calib.methods.base import Detector
from extrinsic_calib.model.measurement import SECOND, Image, Measurement
from extrinsic_calib.model.sensor import KIND_NAMES, Sensor
from extrinsic_calib.pipeline.solve import why_intrinsics_are_needed
from extrinsic_calib.program import GOOD
from extrinsic_calib.report import overlay
from extrinsic_calib.ros import graph, wire
from extrinsic_calib.ros.camera_source import INFO_WAIT, CameraSource, InfoListener
from extrinsic_calib.ros.diagnostics import ERROR, OK, STARTING, WARN, Diagnostics, Status
from extrinsic_calib.ros.guide import Banner
from extrinsic_calib.ros.runtime import Process, latched, process
from extrinsic_calib.ros.topics import Feed, topic_types

_PATIENCE = 2.5  # seconds of silence, or without the target, before saying so
_FIRST_SURVEY, _SURVEY_GAP = 5.0, 15.0  # seconds with no target yet, before looking at what else is there
_LATE_IMAGE = 0.5  # seconds from the end of the wait for a CameraInfo to the next image
_CLOCKS_APART = 1.0  # seconds


def main() -> int:
    cv2.setNumThreads(1)
    with process("detector") as running:
        DetectorNode(running)
        running.spin()
    return GOOD


class DetectorNode:
    """Runs the method's detector on one topic, and publishes an observation for each measurement."""

    def __init__(self, running: Process) -> None:
        node = self._node = running.node
        self._settings = running.settings()
        self._method = method_for(self._settings)
        topic = running.parameter("topic", "the sensor's Image, CompressedImage, PointCloud2 or LaserScan")
        if not topic or not isinstance(topic, str):
            raise InputError("the detector needs the parameter 'topic'")
        self._topic = running.topic(topic)
        self._infos = InfoListener(running, self._topic, self._settings)
        self._feed = Feed(node, self._topic, self._receive)
        self._cameras: CameraSource | None = None
        self._sensor: Sensor | None = None
        self._detector: Detector | None = None
        self._fault, self._frames, self._detections, self._behind = "", 0, 0, 0.0
        self._started = self._first_heard = self._heard = self._found = time.monotonic()
        self._arrived = 0
        self._shown = self._outlined = -_PATIENCE
        self._surveyed, self._instead = -_SURVEY_GAP, ""

        self._description = node.create_publisher(String, graph.SENSORS, latched())
        self._observations = node.create_publisher(PointCloud2, graph.OBSERVATIONS, latched(graph.BACKLOG))
        self._markers = node.create_publisher(MarkerArray, graph.topic_of(self._topic, graph.MARKERS), 1)
        self._pictures: Any = None
        self._banner = Banner(node)
        self._diagnostics = Diagnostics(running)
        running.every(0.25, self._connect)
        running.every(1.0, lambda: self._diagnostics.report([self._status()]))

    def _connect(self) -> None:
        types = topic_types(self._node)
        name = types.get(self._topic, "")
        if name in SENSOR_TYPES and SENSOR_TYPES[name][0] in self._method.detectors:
            if SENSOR_TYPES[name][0] == "camera":
                self._infos.refresh(types)
            self._feed.refresh(name)
        elif name:
            what = KIND_NAMES[SENSOR_TYPES[name][0]] if name in SENSOR_TYPES else name
            self._fault = (
                why_unusable(self._topic, name) or f"the {self._settings.method} method cannot use a {what}"
            )

    def _receive(self, message: Any) -> None:
        self._heard, self._frames = time.monotonic(), self._frames + 1
        if self._frames == 1:
            self._first_heard = self._heard
        now = self._arrived = self._node.get_clock().now().nanoseconds
        try:
            sensor, detector = self._identify(message)
            measurement = decode_for(sensor, self._feed.type, message)
            measurement = replace(measurement, stamp=measurement.stamp or now)
            self._behind = (now - measurement.stamp) / SECOND if now else 0.0
            table = detector.detect(measurement)
            if table is not None:
                self._publish(sensor, measurement, table)
                self._fault = ""
                self._survey(measurement)
        except InputError as error:
            self._fault = str(error)

    def _identify(self, message: Any) -> tuple[Sensor, Detector]:
        sensor = sensor_of(self._topic, self._feed.type, message, self._settings)
        if sensor.kind not in self._method.detectors:
            raise InputError(f"the {self._settings.method} method cannot use a {KIND_NAMES[sensor.kind]}")
        if sensor.has_lens:
            if self._cameras is None:
                self._cameras = CameraSource(self._infos, sensor, self._settings)
                topic = graph.topic_of(self._topic, graph.DETECTIONS)
                self._pictures = self._node.create_publisher(ImageMessage, topic, 1)
            sensor = self._with_lens(sensor, self._cameras, message)
        if self._detector is None or sensor != self._sensor:
            self._sensor, self._detector = sensor, self._method.detectors[sensor.kind](sensor, self._settings)
            self._description.publish(String(data=sensor_line(sensor)))
        return sensor, self._detector

    def _with_lens(self, sensor: Sensor, cameras: CameraSource, message: Any) -> Sensor:
        try:
            return sensor.with_lens(cameras.camera())
        except NoIntrinsicsError as error:
            if sensor.depth:
                raise
            if refusal := why_intrinsics_are_needed(sensor, self._method, self._settings):
                raise InputError(f"{error}: {refusal}") from error
        if self._sensor and not self._sensor.has_intrinsics and self._sensor.frame == sensor.frame:
            return self._sensor
        height, width = decode_image(message).grey.shape
        return sensor.without_intrinsics(width, height)

    def _publish(self, sensor: Sensor, measurement: Measurement, table: Array) -> None:
        frame, stamp, now = sensor.frame, measurement.stamp, time.monotonic()
        text = label(sensor, self._node.get_clock().now().nanoseconds - self._arrived)
        self._observations.publish(wire.observation_message(frame, stamp, table, self._method.columns, text))
        if len(table):
            self._found, self._detections = now, self._detections + 1
        pictured = isinstance(measurement, Image) and self._pictures.get_subscription_count()
        marked = self._markers.get_subscription_count()
        if not (pictured or marked) or now - self._shown < 1 / self._settings.overlay_rate:
            return
        if curves := list(self._method.outline(table)):
            self._outlined = now
        elif now - self._outlined < _PATIENCE:
            return  # detectors pass over what they have just measured; showing that would make it blink
        self._shown = now
        if marked:
            self._markers.publish(wire.markers_message(frame, stamp, curves))
        if pictured and isinstance(measurement, Image) and sensor.camera:
            picture = overlay.canvas(measurement.colour)
            self._banner.draw(picture)
            overlay.draw_outlines(picture, sensor.camera, curves)
            self._pictures.publish(wire.image_message(frame, stamp, picture))

    def _survey(self, measurement: Measurement) -> None:
        now, survey = time.monotonic(), self._method.survey
        is_due = now - self._first_heard > _FIRST_SURVEY and now - self._surveyed > _SURVEY_GAP
        if self._detections:
            self._instead = ""
        elif survey and is_due and isinstance(measurement, Image):
            self._surveyed, self._instead = now, survey([measurement.grey]) or self._instead

    def _status(self) -> Status:
        now, target = time.monotonic(), self._method.target
        level, text, is_routine = OK, f"Sees a {target}.", now - self._started < STARTING
        if not self._feed.has_publisher and not self._fault:
            level, text = WARN, "Nothing publishes this topic."
        elif self._feed.type and (not self._frames or now - self._heard > _PATIENCE):
            level, text = WARN, "The topic is silent."
            if not self._feed.is_reliable:
                text += (
                    " Its publisher is best-effort, which can lose every large message; make it "
                    "reliable, or use config/large_images.xml."
                )
        elif self._feed.type and self._sensor is None and now - self._first_heard < INFO_WAIT + _LATE_IMAGE:
            text = "Starting."  # CameraInfo may be a moment behind
        elif self._fault:
            level, text, is_routine = ERROR, f"{self._fault[0].upper()}{self._fault[1:]}.", False
        elif not self._detections or now - self._found > _PATIENCE:
            advice = self._instead or "Bring it into view, nearer, and clear of other things."
            level, text, is_routine = WARN, f"No {target} found. {advice}", not self._instead
        if self._sensor and not self._sensor.has_intrinsics:
            text += " It has no intrinsics, so its lens is calibrated too; show the board in its corners."
        if abs(self._behind) > _CLOCKS_APART and now - self._heard < _PATIENCE:
            level, is_routine = max(level, WARN), now - self._started < STARTING
            text += (
                f" Its stamps are {abs(self._behind):.1f} s {'behind' if self._behind > 0 else 'ahead of'} "
                "this node's clock; check the clocks, or use_sim_time for a bag."
            )
        values = {
            "frame": self._sensor.frame if self._sensor else "",
            "frames received": self._frames,
            "frames with a candidate": self._detections,
            "reliability": "reliable" if self._feed.is_reliable else "best effort",
        }
        return Status(f"detector {self._topic}", level, text, values, is_routine)
