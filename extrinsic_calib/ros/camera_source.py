"""A live camera's intrinsics, from the file or topic that the user named or from its CameraInfo."""

import math
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from sensor_msgs.msg import CameraInfo

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.files.rig_file import names_a_file
from extrinsic_calib.io.messages.cloud_checks import check_unit
from extrinsic_calib.io.messages.depth import decode_depth
from extrinsic_calib.io.messages.findings import Findings, assumed_of
from extrinsic_calib.io.messages.header import frame_of
from extrinsic_calib.io.messages.intrinsics import (
    NoIntrinsicsError,
    camera_from_info,
    given_source,
    is_rectified,
    read_intrinsics,
)
from extrinsic_calib.io.messages.lens_checks import check_lens
from extrinsic_calib.io.messages.names import camera_namespace, info_ranks
from extrinsic_calib.io.messages.topics import CAMERA_INFO
from extrinsic_calib.model.measurement import Image
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.ros.graph import KEPT, is_ours, topic_of
from extrinsic_calib.ros.runtime import Process, latched
from extrinsic_calib.ros.topics import Feed

INFO_WAIT = 3.0  # seconds from the first image, after which a camera is taken to have no CameraInfo
_LOOKS, _IMAGE_GAP = (1, 8), 1.0  # the counts of images at which the lens is checked; seconds between them
_MOST_FRAMES = 64


def info_topics(types: Mapping[str, str], robot: str, sensors: Iterable[str]) -> list[str]:
    """Those under the robot's namespace, or beside these topics. Another robot may use the same frames."""
    places = tuple(f"{each}/" for each in (robot, *map(camera_namespace, sensors)))
    return [t for t, name in types.items() if name == CAMERA_INFO and t.startswith(places) and not is_ours(t)]


class InfoListener:
    """Has in `infos` the newest CameraInfo of each topic that may be a camera's, or None.

    It starts before the first image, since some drivers send theirs only once.
    """

    def __init__(self, running: Process, image: str, settings: Settings) -> None:
        self._running, self._image = running, image
        self._named = [each for each in settings.intrinsics.values() if not names_a_file(each)]
        self._feeds: dict[str, Feed] = {}
        self.infos: dict[str, Any] = {}
        self._by_frame: dict[tuple[str, str], Any] = {}

    def info(self, topic: str, frame: str) -> Any:
        """That of this frame, where several cameras share the topic."""
        return self._by_frame.get((topic, frame)) or self.infos.get(topic)

    def refresh(self, types: dict[str, str]) -> None:
        """Listens to the CameraInfo beside the images; failing that, to all, for their frames."""
        node, offered = self._running.node, info_topics(types, self._running.robot, [self._image])
        if own := info_ranks(self._image, "", dict.fromkeys(offered, "")):
            offered = [
                x for x in offered if x in own or x.rpartition("/")[0] == camera_namespace(self._image)
            ]
        for topic in [*offered, *(x for x in self._named if types.get(x) == CAMERA_INFO)]:
            if topic not in self._feeds:
                self.infos[topic], receive = None, partial(self._note, topic)
                self._feeds[topic] = Feed(node, topic, receive, True)
                node.create_subscription(CameraInfo, topic_of(topic, KEPT), receive, latched())
            self._feeds[topic].refresh(CAMERA_INFO)

    def _note(self, topic: str, message: Any) -> None:
        self.infos[topic] = message
        if len(self._by_frame) < _MOST_FRAMES or (topic, frame_of(message)) in self._by_frame:
            self._by_frame[topic, frame_of(message)] = message


class CameraSource:
    """Keeps one camera's intrinsics up to date. `findings` says what its measurements have shown of them."""

    def __init__(self, listener: InfoListener, sensor: Sensor, settings: Settings) -> None:
        self._listener, self._settings, self._given = listener, settings, given_source(sensor, settings)
        self.findings = Findings(sensor)
        self._from_file: dict[bool, Camera] = {}
        self._by_names: Camera | None = None
        self._images: list[Image] = []
        self._taken, self._is_settled = 0.0, False
        self._deadline = time.monotonic() + INFO_WAIT

    def with_lens(self, sensor: Sensor, image: Image) -> Sensor:
        """Raises `NoIntrinsicsError` if they are all zero, or once it has waited long enough for them."""
        self._follow(sensor)
        if not self._is_settled and time.monotonic() - self._taken > _IMAGE_GAP:
            self._taken, self._images = time.monotonic(), [*self._images, image]
            if len(self._images) in _LOOKS:
                self.findings = Findings(sensor)
                check_lens(self.findings, self._ranks(sensor), self._camera, self._greys(), self._settings)
            if len(self._images) == _LOOKS[-1]:
                self._images, self._is_settled = [], True
        shown = self.findings.sensor.quirks
        sensor = sensor.with_quirks(info=shown.info, rectified=shown.rectified, doubt=shown.doubt)
        return sensor.with_lens(self._camera(sensor))

    def with_depth_lens(self, sensor: Sensor, message: Any) -> Sensor:
        """And with the unit that the first image with any depth shows."""
        lens = self._follow(sensor)
        if not self._is_settled and len((cloud := decode_depth(message, lens)).points):
            self.findings, self._is_settled = Findings(sensor), True
            check_unit(self.findings, [cloud], assumed_of(sensor, self._settings))
        shown = self.findings.sensor.quirks
        return sensor.with_lens(lens).with_quirks(unit=shown.unit, doubt=shown.doubt)

    def _follow(self, sensor: Sensor) -> Camera:
        """The lens that the names give. If that changes, the measurements are examined anew."""
        if (lens := self._camera(sensor)) != self._by_names:
            self._by_names, self.findings = lens, Findings(sensor)
            self._images, self._taken, self._is_settled = [], -math.inf, False
        return lens

    def _greys(self) -> Iterator[Array]:
        for image in self._images:
            with suppress(InputError):
                yield image.grey

    def _ranks(self, sensor: Sensor) -> dict[str, tuple[int, ...]]:
        infos = {topic: self._listener.info(topic, sensor.frame) for topic in self._listener.infos}
        frames = {topic: frame_of(info) if info else "" for topic, info in infos.items()}
        return {} if self._given else info_ranks(sensor.source, sensor.frame, frames)

    def _camera(self, sensor: Sensor) -> Camera:
        rectified, image = is_rectified(sensor, self._settings), sensor.source
        if self._given and names_a_file(self._given):
            if rectified not in self._from_file:
                self._from_file[rectified] = read_intrinsics(self._given, sensor, self._settings)
            return self._from_file[rectified]
        source = self._given or sensor.quirks.info or next(iter(self._ranks(sensor)), "")
        if not (info := self._listener.info(source, sensor.frame)):
            fault = f"no CameraInfo on {source or f'{camera_namespace(image)}/camera_info'}"
            if self._given or sensor.depth or time.monotonic() < self._deadline:
                raise InputError(f"{fault}; publish it, or set intrinsics {image}=FILE.yaml")
            raise NoIntrinsicsError(fault)
        try:
            return camera_from_info(info, rectified)
        except InputError as error:
            raise type(error)(f"{source}: {error}") from error
