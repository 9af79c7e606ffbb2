"""Plays a recording through the whole graph, for `make demo-live`."""

import os
import random
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from rosgraph_msgs.msg import Clock

from extrinsic_calib.io.files.calibration import CALIBRATION, read_calibration
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.program import GOOD, NOT_GOOD
from extrinsic_calib.ros.broadcaster import OthersTree
from extrinsic_calib.ros.compat import TransformListener
from extrinsic_calib.ros.guide import PROGRESS
from extrinsic_calib.ros.runtime import Process, process
from extrinsic_calib.ros.supervisor import run_live

_TIME_TO_OPEN = 60.0  # seconds that a person at a terminal gets to open the page


class _Audience:
    """Has left once the recording has played through and no page is open."""

    def __init__(self, running: Process) -> None:
        self._node, self._stamp, self._has_played = running.node, (0, 0), False
        self._waits_until = time.monotonic() + _TIME_TO_OPEN * sys.stdin.isatty()
        self._node.create_subscription(Clock, "/clock", self._note, 10)

    def has_left(self) -> bool:
        if self._node.count_subscribers(PROGRESS):  # which the web node is only while a page asks
            self._waits_until = 0.0
            return False
        return self._has_played and time.monotonic() > self._waits_until

    def _note(self, message: Any) -> None:
        before, self._stamp = self._stamp, (message.clock.sec, message.clock.nanosec)
        self._has_played |= self._stamp < before


def calibrate_live(bag: Path, settings: Settings) -> Calibration:
    # Made-up sensors and TF must not reach a real robot.
    os.environ |= {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_DOMAIN_ID": str(random.randint(60, 100)),
    }
    if os.environ.get("ROS_DISTRO") == "humble":  # which knows only the older setting
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    print(f"Starting the nodes on this computer only, with ROS_DOMAIN_ID={os.environ['ROS_DOMAIN_ID']}.")
    topics = [sensor.source for sensor in open_recording(bag, settings).sensors]
    print("The recording plays again while the live page is open. Close it, or press Ctrl-C, to end.")
    play = [sys.executable, "-m", "extrinsic_calib", "play", str(bag), "--wait", "60", "--loop"]
    player = subprocess.Popen(play)
    try:
        with process("listener", {}) as running:
            heard, audience = OthersTree(), _Audience(running)
            TransformListener(heard, running.node)

            def has_ended() -> bool:
                running.spin(0.1)
                return audience.has_left() or player.poll() is not None

            status = run_live(replace(settings, sensors=topics, web=0, web_open=True), True, has_ended)
            running.spin(0.5)
    finally:
        player.terminate()
        player.wait()
    if status not in (GOOD, NOT_GOOD):
        raise SystemExit(status)
    print("\nA TF listener heard:")
    for link in heard.tree.links.values():
        print(f"  {link.parent} -> {link.child} at {link.pose.translation.round(4).tolist()}")
    return read_calibration(Path(settings.out, CALIBRATION))
