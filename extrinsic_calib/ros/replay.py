"""Plays a bag to the nodes of a run."""

import importlib.util
import shutil
import sys
from pathlib import Path

from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.messages.topics import standard_type
from extrinsic_calib.io.recordings.bag import Bag
from extrinsic_calib.io.recordings.bags.discovery import METADATA
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.methods.base import Method
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.ros import graph
from extrinsic_calib.ros.arguments import has_remapping, passed_on
from extrinsic_calib.ros.children import Child, Children
from extrinsic_calib.ros.player import check_speed
from extrinsic_calib.ros.runtime import Process

_HEAD_START = 3  # seconds from when `ros2 bag play` makes its publishers to its first message
_LONGEST_WAIT = 10  # seconds for which our player waits until every sensor has a subscriber


class Replay:
    """Uses `ros2 bag play`, which plays every topic, and our player wherever that cannot play the bag.

    Only trying shows whether it can: each distribution reads its own versions of the formats.
    """

    def __init__(self, path: Path, speed: float, loop: bool, method: Method, settings: Settings) -> None:
        check_speed(speed)
        recording = open_recording(path, settings, method.detectors)
        if not isinstance(recording, Bag):
            raise InputError(f"{path} is not a bag; for a folder of files, use `extrinsic-calib calibrate`")
        self.sensors, self.notes = recording.sensors, recording.notes
        self._path, self._speed, self._loop = str(path), str(speed), ["--loop"] * loop
        is_whole = (path / METADATA).is_file() and not any(x.storage.is_cut for x in recording.stream.parts)
        is_plain = is_whole and all(
            standard_type(each.type) == each.type for each in recording.stream.topics.values()
        )
        self._tries_ros2 = bool(is_plain and importlib.util.find_spec("ros2bag") and shutil.which("ros2"))
        self._player: Child | None = None
        self._has_played = False

    def advance(self, running: Process, children: Children) -> bool:
        """Call this often. Returns whether the bag has ended."""
        node = running.node
        if self._player is None:
            observations = node.resolve_topic_name(graph.OBSERVATIONS)
            if node.count_publishers(observations) >= len(self.sensors) and node.count_subscribers(
                observations
            ):
                self._start(running, children)
            return False
        if (status := self._player.poll()) is None or running.stopping:
            return False
        if self._tries_ros2 and (status or not self._has_played):
            running.log.info("`ros2 bag play` could not play the bag, so `extrinsic-calib play` does.")
            self._tries_ros2 = False
            self._start(running, children)
            return False
        if status:
            raise InputError(f"{self._path} could not be played; the reason is above")
        return True

    def _start(self, running: Process, children: Children) -> None:
        self._tries_ros2 &= not has_remapping(passed_on(running.inherited))  # which it would not follow
        if self._tries_ros2:
            running.node.create_subscription(
                Clock, "/clock", lambda _: setattr(self, "_has_played", True), qos_profile_sensor_data
            )
            options = ["--clock", "20", "--delay", str(_HEAD_START), "--disable-keyboard-controls"]
            command = ["ros2", "bag", "play", self._path, "--rate", self._speed, *options, *self._loop]
        else:
            options = ["--speed", self._speed, "--wait", str(_LONGEST_WAIT), *self._loop, *running.inherited]
            command = [sys.executable, "-m", "extrinsic_calib", "play", self._path, *options]
        self._player = children.run(command)
