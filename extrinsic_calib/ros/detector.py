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
from extrinsic_calib.io.messages.observations import label
from extrinsic_calib.io.messages.topics import kind_of, why_unusable
from extrinsic_calib.methods import method_for
from extrinsic_calib.methods.base import Detector
from extrinsic_calib.model.measurement import SECOND, Image, Measurement
from extrinsic_calib.model.sensor import KIND_NAMES, SEEING, Sensor
from extrinsic_calib.program import GOOD
from extrinsic_calib.report import overlay
from extrinsic_calib.ros import graph, wire
from extrinsic_calib.ros.camera_source import INFO_WAIT
from extrinsic_calib.ros.diagnostics import ERROR, OK, STARTING, WARN, Diagnostics, Status
from extrinsic_calib.ros.guide import Banner
from extrinsic_calib.ros.runtime import Process, latched, process
from extrinsic_calib.ros.sensor_source import SensorSource
from extrinsic_calib.ros.topics import Feed, topic_types

_PATIENCE = 2.5  # seconds of silence, or without the target, before saying so
_FIRST_SURVEY, _SURVEY_GAP = 5.0, 15.0  # seconds with no target yet, before looking at what else is there
_LATE_IMAGE = 0.5  # seconds from the end of the wait for a CameraInfo to the next image
_CLOCKS_APART = 1.0  # seconds
_QUEUE = 100  # messages that may wait, where each is only a part: of a sweep, a video or a topic's sensors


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
        topic = running.parameter("topic", "that of the sensor's images, clouds, scans, odometry or IMU")
        if not topic or not isinstance(topic, str):
            raise InputError("the detector needs the parameter 'topic'")
        self._topic = running.topic(topic)
        self._log, self._source = (
            running.log,
            SensorSource(running, self._topic, self._method, self._settings),
        )
        self._feed = Feed(node, self._topic, self._receive)
        self._sensor: Sensor | None = None  # that of the last measurement
        self._detectors: dict[str, tuple[Sensor, Detector]] = {}  # by frame
        self._told: set[str] = set()
        self._fault, self._frames, self._detections, self._behind = "", 0, 0, 0.0
        self._started = self._first_heard = self._heard = self._found = time.monotonic()
        self._arrived = 0
        self._shown = self._outlined = -_PATIENCE
        self._surveyed, self._instead = -_SURVEY_GAP, ""

        self._descriptions = [node.create_publisher(String, graph.SENSORS, latched())]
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
        if (kind := kind_of(self._topic, name)) in self._method.detectors:
            self._source.refresh(name, types)
            self._feed.refresh(name, _QUEUE if self._source.needs_every_message or kind not in SEEING else 1)
        elif name:
            what = KIND_NAMES[kind] if kind else name
            self._fault = (
                why_unusable(self._topic, name) or f"the {self._settings.method} method cannot use a {what}"
            )

    def _receive(self, message: Any) -> None:
        self._heard, self._frames = time.monotonic(), self._frames + 1
        if self._frames == 1:
            self._first_heard = self._heard
        now = self._arrived = self._node.get_clock().now().nanoseconds
        try:
            for sensor, taken in self._source.take(self._feed.type, message):
                measurement = replace(taken, stamp=taken.stamp or now)
                self._behind = (now - measurement.stamp) / SECOND if now else 0.0
                if (table := self._detector_of(sensor).detect(measurement)) is not None:
                    self._publish(sensor, measurement, table)
                    self._fault = ""
                    self._survey(measurement)
        except InputError as error:
            self._fault = str(error)
        for findings in self._source.findings:
            for text in sorted({*findings.faults, *findings.remarks} - self._told):
                self._told.add(text)
                if text in findings.faults:
                    self._log.warning(f"{text}.")
                else:
                    self._log.info(f"{text}.")

    def _detector_of(self, sensor: Sensor) -> Detector:
        self._sensor = sensor
        if sensor.has_lens and self._pictures is None:
            topic = graph.topic_of(self._topic, graph.DETECTIONS)
            self._pictures = self._node.create_publisher(ImageMessage, topic, 1)
        if sensor.frame not in self._detectors or self._detectors[sensor.frame][0] != sensor:
            self._detectors[sensor.frame] = (
                sensor,
                self._method.detectors[sensor.kind](sensor, self._settings),
            )
            if len(self._descriptions) < len(self._detectors):  # each keeps one for those who join late
                self._descriptions.append(self._node.create_publisher(String, graph.SENSORS, latched()))
            self._descriptions[[*self._detectors].index(sensor.frame)].publish(
                String(data=sensor_line(sensor))
            )
        return self._detectors[sensor.frame][1]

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
        if self._sensor and self._sensor.kind not in SEEING:
            text = "Follows the robot's motion."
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
        if doubt := self._sensor and self._sensor.quirks.doubt:
            level, text = max(level, WARN), f"{text} {doubt}"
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
        if assumed := [text for each in self._source.findings for text in (*each.faults, *each.remarks)]:
            values["assumed"] = ". ".join(assumed)
        return Status(f"detector {self._topic}", level, text, values, is_routine)
