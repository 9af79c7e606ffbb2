"""A live camera's intrinsics, from the file or topic that the user named or from its CameraInfo."""

import time
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from sensor_msgs.msg import CameraInfo

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.io.files.rig_file import names_a_file
from extrinsic_calib.io.messages.header import frame_of
from extrinsic_calib.io.messages.intrinsics import (
    NoIntrinsicsError,
    camera_from_info,
    given_source,
    is_rectified,
    read_intrinsics,
)
from extrinsic_calib.io.messages.names import camera_namespace, info_topic_for
from extrinsic_calib.io.messages.topics import CAMERA_INFO
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.ros.graph import KEPT, is_ours, topic_of
from extrinsic_calib.ros.runtime import Process, latched
from extrinsic_calib.ros.topics import Feed

INFO_WAIT = 3.0  # seconds from the first image, after which a camera is taken to have no CameraInfo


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

    def refresh(self, types: dict[str, str]) -> None:
        """Listens to the CameraInfo beside the images; failing that, to all, for their frames."""
        node, offered = self._running.node, info_topics(types, self._running.robot, [self._image])
        own = info_topic_for(self._image, "", dict.fromkeys(offered, ""))
        for topic in [*([own] if own else offered), *(x for x in self._named if types.get(x) == CAMERA_INFO)]:
            if topic not in self._feeds:
                self.infos[topic], receive = None, partial(self.infos.__setitem__, topic)
                self._feeds[topic] = Feed(node, topic, receive, True)
                node.create_subscription(CameraInfo, topic_of(topic, KEPT), receive, latched())
            self._feeds[topic].refresh(CAMERA_INFO)


class CameraSource:
    """Keeps one camera's intrinsics up to date."""

    def __init__(self, listener: InfoListener, sensor: Sensor, settings: Settings) -> None:
        self._infos, self._sensor, self._given = listener.infos, sensor, given_source(sensor, settings)
        self._settings = settings
        self._camera: Camera | None = None
        self._deadline = time.monotonic() + INFO_WAIT

    def camera(self) -> Camera:
        """The same object for as long as the intrinsics stay the same.

        Raises `NoIntrinsicsError` if they are all zero, or once it has waited long enough for them.
        """
        source, image = self._given, self._sensor.source
        if source and names_a_file(source):
            self._camera = self._camera or read_intrinsics(source, self._sensor, self._settings)
            return self._camera
        frames = {topic: frame_of(info) if info else "" for topic, info in self._infos.items()}
        source = source or info_topic_for(image, self._sensor.frame, frames)
        if not source or not self._infos.get(source):
            expected = source or f"{camera_namespace(image)}/camera_info"
            fault = f"no CameraInfo on {expected}"
            if self._given or self._sensor.depth or time.monotonic() < self._deadline:
                raise InputError(f"{fault}; publish it, or set intrinsics {image}=FILE.yaml")
            raise NoIntrinsicsError(fault)
        try:
            camera = camera_from_info(self._infos[source], is_rectified(self._sensor, self._settings))
        except InputError as error:
            raise type(error)(f"{source}: {error}") from error
        self._camera = self._camera if self._camera == camera else camera
        return self._camera or camera
