"""Plays a recording through the whole graph, for `make demo-live`."""

import os
import random
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

from extrinsic_calib.io.files.calibration import CALIBRATION, read_calibration
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.program import GOOD, NOT_GOOD
from extrinsic_calib.ros.broadcaster import OthersTree
from extrinsic_calib.ros.compat import TransformListener
from extrinsic_calib.ros.runtime import process
from extrinsic_calib.ros.supervisor import run_live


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
    player = subprocess.Popen([sys.executable, "-m", "extrinsic_calib", "play", str(bag), "--wait", "60"])
    try:
        with process("listener", {}) as running:
            heard = OthersTree()
            TransformListener(heard, running.node)

            def has_ended() -> bool:
                running.spin(0.1)
                return player.poll() is not None

            status = run_live(replace(settings, sensors=topics), True, has_ended)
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
