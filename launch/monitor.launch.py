"""Watches the robot's calibration while it drives, and proposes a new one when a sensor has moved.

ros2 launch extrinsic_calib monitor.launch.py auto_apply:=true
"""

from pathlib import Path

from extrinsic_calib.ros import launching


def generate_launch_description():
    return launching.monitor(Path(__file__).parent.parent)
