"""Plays a bag through the nodes, on simulated time.

ros2 launch extrinsic_calib replay.launch.py bag:=my_bag method:=sphere radius:=0.25 rviz:=true
"""

from pathlib import Path

from extrinsic_calib.ros import launching


def generate_launch_description():
    return launching.replay(Path(__file__).parent.parent)
