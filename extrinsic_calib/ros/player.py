"""Plays a bag's sensors and TF, for computers with no `ros2 bag`."""

import time
from pathlib import Path
from typing import Any

from rclpy.duration import Duration
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.bag import BagFile
from extrinsic_calib.io.inputs import find_bag
from extrinsic_calib.io.measurements import SECOND
from extrinsic_calib.io.messages import CAMERA_INFO, SENSOR_TYPES
from extrinsic_calib.ros import wire
from extrinsic_calib.ros.runtime import Process, latched, process
from extrinsic_calib.ros.topics import message_class

_TF = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_TICK = 0.05  # seconds between messages on /clock


def play(path: Path, speed: float, loop: bool, wait: float) -> None:
    """Everything goes out reliable, which suits reliable and best-effort subscribers alike."""
    found = find_bag(path)
    if found is None:
        raise InputError(f"{path} is not a bag")
    bag = BagFile(found)
    types = {topic: name for topic, name in bag.types.items() if name in (*SENSOR_TYPES, CAMERA_INFO, *_TF)}
    if not types:
        raise InputError(f"{path} has no images, clouds, scans or TF to play")
    with process("player", {}) as running:
        publishers = {
            topic: running.node.create_publisher(
                TFMessage if name in _TF else message_class(name),
                f"/{topic.lstrip('/')}",
                latched(100) if topic.endswith("tf_static") else 10,
            )
            for topic, name in types.items()
        }
        clock = running.node.create_publisher(Clock, "/clock", 1)
        sensors = [publishers[topic] for topic, name in types.items() if name in SENSOR_TYPES]
        running.spin(wait, lambda: all(each.get_subscription_count() for each in sensors))
        running.log.info(f"Playing {', '.join(types)}.")
        while not running.stopping:
            _play_once(running, bag, publishers, clock, speed)
            if not loop:
                break
            running.spin(0.5)
        for each in sensors:
            each.wait_for_all_acked(Duration(seconds=1))


def _play_once(running: Process, bag: BagFile, publishers: dict[str, Any], clock: Any, speed: float) -> None:
    first, started, ticked = None, 0.0, 0.0
    for topic, received, raw in bag.messages(publishers):
        if first is None:
            first, started = received, time.monotonic()
        due = started + (received - first) / SECOND / speed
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
        publishers[topic].publish(bag.as_cdr(topic, raw))
