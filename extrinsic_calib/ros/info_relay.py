"""Keeps a CameraInfo that is sent only once, for detectors that start after it, or start again."""

import time
from collections import deque
from collections.abc import Iterable
from functools import partial
from typing import Any

from sensor_msgs.msg import CameraInfo

from extrinsic_calib.io.messages.topics import CAMERA_INFO
from extrinsic_calib.ros import graph
from extrinsic_calib.ros.camera_source import info_topics
from extrinsic_calib.ros.runtime import Process, latched
from extrinsic_calib.ros.topics import Feed, topic_types

_PERIODIC, _WITHIN = 3, 3.0  # so many messages within so many seconds show that it is sent all the time


class InfoRelay:
    """Publishes each CameraInfo again, latched, until it turns out to need no keeping."""

    def __init__(self, running: Process) -> None:
        self._running = running
        self._feeds: dict[str, Feed] = {}
        self._copies: dict[str, Any] = {}
        self._heard: dict[str, deque[float]] = {}

    def refresh(self, sensors: Iterable[str]) -> None:
        """Call this often. It covers the robot's namespace, and those of these topics."""
        node = self._running.node
        for topic in info_topics(topic_types(node), self._running.robot, sensors):
            heard = self._heard.setdefault(topic, deque(maxlen=_PERIODIC))
            if len(heard) < _PERIODIC or heard[-1] - heard[0] > _WITHIN:
                feed = self._feeds.setdefault(topic, Feed(node, topic, partial(self._keep, topic), True))
                feed.refresh(CAMERA_INFO)
            elif topic in self._feeds:
                self._feeds.pop(topic).close()
                node.destroy_publisher(self._copies.pop(topic))

    def _keep(self, topic: str, message: Any) -> None:
        self._heard[topic].append(time.monotonic())
        if topic not in self._copies:
            name = graph.topic_of(topic, graph.KEPT)
            self._copies[topic] = self._running.node.create_publisher(CameraInfo, name, latched())
        self._copies[topic].publish(message)
