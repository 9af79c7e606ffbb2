"""Turns a live topic's messages into the measurements of the sensors that it carries."""

import time
from dataclasses import dataclass
from typing import Any

from tf2_msgs.msg import TFMessage

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.messages.decoder import Decoder, needs_a_decoder
from extrinsic_calib.io.messages.findings import Findings
from extrinsic_calib.io.messages.header import frame_of
from extrinsic_calib.io.messages.images import checked_against
from extrinsic_calib.io.messages.intrinsics import NoIntrinsicsError
from extrinsic_calib.io.messages.live_topic import LiveTopic
from extrinsic_calib.io.messages.names import is_robots_frame
from extrinsic_calib.io.messages.own_motion import decode_own_motion, own_motion_sensor
from extrinsic_calib.io.messages.topics import CLOUD, SENSOR_TYPES, kind_of
from extrinsic_calib.io.messages.transforms import link_from
from extrinsic_calib.methods.base import Method
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.measurement import Image, Measurement
from extrinsic_calib.model.sensor import KIND_NAMES, Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.pipeline.solve import why_intrinsics_are_needed
from extrinsic_calib.ros.camera_source import CameraSource, InfoListener
from extrinsic_calib.ros.runtime import Process, latched

_TF_WAIT = 2.0  # seconds for which a cloud in the robot's frame waits for TF, which may name its own
_PATIENCE = 300  # messages of video with no image, before saying so


@dataclass(eq=False)
class _Lane:
    """One sensor of the topic."""

    findings: Findings
    cameras: CameraSource | None = None
    decoder: Decoder[None] | None = None
    stand_in: Sensor | None = None
    pending: int = 0  # messages since the last measurement


class SensorSource:
    """It examines and reads them as those of a bag are."""

    def __init__(self, running: Process, topic: str, method: Method, settings: Settings) -> None:
        self._node, self._method, self._settings = running.node, method, settings
        self._topic, self._infos = LiveTopic(topic, settings), InfoListener(running, topic, settings)
        self._name, self._lanes = topic, dict[str, _Lane]()
        self._of_own_motion: Sensor | None = None
        self._tree = FrameTree()
        self._listens_since: float | None = None

    @property
    def needs_every_message(self) -> bool:
        return self._topic.is_shared or any(needs_a_decoder(x.findings.sensor) for x in self._lanes.values())

    @property
    def findings(self) -> list[Findings]:
        lenses = (lane.cameras.findings for lane in self._lanes.values() if lane.cameras)
        return [*(lane.findings for lane in self._lanes.values()), *lenses]

    def refresh(self, type_name: str, types: dict[str, str]) -> None:
        """Call this now and then, with the topic's type and those of all topics."""
        if kind_of(self._name, type_name) == "camera":
            self._infos.refresh(types)
        elif type_name == CLOUD and self._listens_since is None:
            self._listens_since = time.monotonic()
            self._node.create_subscription(TFMessage, "/tf_static", self._note_tf, latched(100))

    def take(self, type_name: str, message: Any) -> list[tuple[Sensor, Measurement]]:
        """The measurements that are complete with this message."""
        if type_name not in SENSOR_TYPES:
            own = self._of_own_motion or own_motion_sensor(self._name, type_name, message, self._settings)
            self._of_own_motion = own
            return [(own, decode_own_motion(own, type_name, message))] if own else []
        is_early = self._listens_since is not None and time.monotonic() - self._listens_since < _TF_WAIT
        if is_early and is_robots_frame(frame_of(message)):
            return []
        # A frame that we make up is not on TF, so it would have no initial pose.
        findings = self._topic.findings(
            type_name, message, None if self._method.needs_initial_poses else self._tree
        )
        sensor = findings.sensor
        if sensor.kind not in self._method.detectors:
            raise InputError(f"the {self._settings.method} method cannot use a {KIND_NAMES[sensor.kind]}")
        lane = self._lanes.setdefault(sensor.frame, _Lane(findings))
        lane.findings = findings
        if sensor.has_lens and lane.cameras is None:
            lane.cameras = CameraSource(self._infos, sensor, self._settings)
        if sensor.kind != "camera":
            sensor = lane.cameras.with_depth_lens(sensor, message) if lane.cameras else sensor
            return [(sensor, each) for each in self._decoded(lane, sensor, type_name, message)]
        images = self._decoded(lane, sensor.with_quirks(is_mirrored=False), type_name, message)
        return [self._through_its_lens(lane, each) for each in images if isinstance(each, Image)]

    def _decoded(self, lane: _Lane, sensor: Sensor, type_name: str, message: Any) -> list[Measurement]:
        known = lane.decoder and lane.decoder.sensor
        if (
            lane.decoder is None
            or not known
            or (known, known.quirks.sectors) != (sensor, sensor.quirks.sectors)
        ):
            lane.decoder = Decoder(sensor, type_name)
        done = [each for _, each in lane.decoder.push(message, None)]
        lane.pending = 0 if done else lane.pending + 1
        if sensor.quirks.video and lane.pending > _PATIENCE:
            raise InputError(f"its {sensor.quirks.video} video is damaged, or has no keyframe")
        return done

    def _through_its_lens(self, lane: _Lane, image: Image) -> tuple[Sensor, Image]:
        assert lane.cameras is not None
        sensor = lane.findings.sensor
        try:
            sensor = lane.cameras.with_lens(sensor, checked_against(image, sensor))
        except NoIntrinsicsError as error:
            if refusal := why_intrinsics_are_needed(sensor, self._method, self._settings):
                raise InputError(f"{error}: {refusal}") from error
            sensor = lane.stand_in = lane.stand_in or sensor.without_intrinsics(*image.grey.shape[::-1])
        return sensor, checked_against(image, sensor)

    def _note_tf(self, message: Any) -> None:
        links = filter(None, (link_from(each, True) for each in message.transforms))
        self._tree.links |= {link.child: link for link in links}
