"""Plays a bag's sensors, odometry and TF, for computers with no `ros2 bag`."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rclpy.duration import Duration
from rosgraph_msgs.msg import Clock

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.messages.own_motion import OWN_MOTION_TYPES
from extrinsic_calib.io.messages.topics import CAMERA_INFO, SENSOR_TYPES, TF
from extrinsic_calib.io.recordings.bags.deserialisation import as_cdr
from extrinsic_calib.io.recordings.bags.discovery import bag_files, reading
from extrinsic_calib.io.recordings.bags.stream import BagStream
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.ros import wire
from extrinsic_calib.ros.runtime import Process, latched, process
from extrinsic_calib.ros.topics import message_class

_PLAYED = (*SENSOR_TYPES, *OWN_MOTION_TYPES, CAMERA_INFO, TF)
_SLOWEST, _FASTEST = 0.01, 100  # times real time
_TICK = 0.05  # seconds between messages on /clock
_LONGEST_PAUSE = 60 * SECOND  # a longer one, as between two recordings, is skipped


def check_speed(speed: Any) -> None:
    try:
        is_valid = _SLOWEST <= float(speed) <= _FASTEST
    except (TypeError, ValueError):
        is_valid = False
    if not is_valid:
        raise InputError(f"speed is {speed}: it must be between {_SLOWEST:g} and {_FASTEST:g}")


def play(path: Path, speed: float, loop: bool, wait: float, arguments: Sequence[str] = ()) -> None:
    """Everything goes out reliable, which suits reliable and best-effort subscribers alike.

    CameraInfo is latched, since a bag may hold only one. `arguments` are ROS's.
    """
    check_speed(speed)
    notes: list[str] = []
    with reading(path):
        files = bag_files(path, notes)
    if not files:
        raise InputError(f"{path} is not a bag")
    bag = BagStream(files, notes)
    types = {topic: name for topic, name in bag.types.items() if name in _PLAYED}
    if not types:
        raise InputError(f"{path} has no images, clouds, scans or TF to play")
    with process("player", {}, arguments) as running:
        publishers = {
            topic: running.node.create_publisher(
                message_class(name),
                f"/{topic.lstrip('/')}",
                latched(100) if topic.endswith("tf_static") or name == CAMERA_INFO else 10,
            )
            for topic, name in types.items()
        }
        clock = running.node.create_publisher(Clock, "/clock", 1)
        sensors = [publishers[topic] for topic, name in types.items() if name in SENSOR_TYPES]
        running.spin(wait, lambda: all(each.get_subscription_count() for each in sensors))
        running.log.info(" ".join([f"Playing {', '.join(types)}.", *notes]))
        while not running.stopping:
            _play_once(running, bag, publishers, clock, speed)
            if not loop:
                break
            running.spin(0.5)
        for each in sensors:
            each.wait_for_all_acked(Duration(seconds=1))


def _play_once(
    running: Process, bag: BagStream, publishers: dict[str, Any], clock: Any, speed: float
) -> None:
    first, last, started, ticked = None, 0, 0.0, 0.0
    for raw in bag.messages(publishers):
        if first is None or raw.received - last > _LONGEST_PAUSE:
            first, started = raw.received, time.monotonic()
        last, due = raw.received, started + (raw.received - first) / SECOND / speed
        while not running.stopping:
            now = time.monotonic()
            if now - ticked >= _TICK:
                ticked = now
                clock.publish(
                    Clock(clock=wire.time_message(first + round((min(now, due) - started) * speed * SECOND)))
                )
            if now >= due:
                break
            time.sleep(min(due - now, _TICK))
        if running.stopping:
            return
        try:
            publishers[raw.topic].publish(as_cdr(raw.data, raw.described))
        except InputError as error:
            running.log.warning(f"{raw.topic}: {error}")
