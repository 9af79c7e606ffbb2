"""Calibrates a live robot. Ctrl-C solves once more and saves.

ros2 launch extrinsic_calib calibrate.launch.py method:=sphere radius:=0.25 rviz:=true
"""

from pathlib import Path

from extrinsic_calib.ros import launching


def generate_launch_description():
    return launching.calibrate(Path(__file__).parent.parent)
