"""A live camera's intrinsics, from the file or topic that the user named or from its CameraInfo."""

import time
from functools import partial
from typing import Any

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
from extrinsic_calib.io.messages.topics import CAMERA_INFO, camera_namespace, info_topic_for
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.ros.topics import Feed

INFO_WAIT = 3.0  # seconds from the first image, after which a camera is taken to have no CameraInfo


class CameraSource:
    """Keeps one camera's intrinsics up to date."""

    def __init__(self, node: Any, sensor: Sensor, settings: Settings) -> None:
        self._node, self._sensor, self._given = node, sensor, given_source(sensor, settings)
        self._settings = settings
        self._feeds: dict[str, Feed] = {}
        self._infos: dict[str, Any] = {}
        self._camera: Camera | None = None
        self._deadline = time.monotonic() + INFO_WAIT

    def refresh(self, types: dict[str, str]) -> None:
        """Listens to the CameraInfo that belongs to the camera; failing that, to all, for their frames."""
        if self._given and names_a_file(self._given):
            return
        offered = [topic for topic, name in types.items() if name == CAMERA_INFO]
        own = self._given or info_topic_for(self._sensor.source, "", dict.fromkeys(offered, ""))
        for topic in offered:
            if own in (None, topic):
                receive = partial(self._infos.__setitem__, topic)
                self._feeds.setdefault(topic, Feed(self._node, topic, receive, True)).refresh(CAMERA_INFO)

    def camera(self) -> Camera:
        """The same object for as long as the intrinsics stay the same.

        Raises `NoIntrinsicsError` if they are all zero, or once it has waited long enough for them.
        """
        source, image = self._given, self._sensor.source
        if source and names_a_file(source):
            self._camera = self._camera or read_intrinsics(source, self._sensor, self._settings)
            return self._camera
        frames = {
            topic: frame_of(self._infos[topic]) if topic in self._infos else "" for topic in self._feeds
        }
        source = source or info_topic_for(image, self._sensor.frame, frames)
        if source not in self._infos:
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
