"""Broadcasts a saved calibration as static TF.

ros2 launch extrinsic_calib publish.launch.py calibration:=calibration/calibration.yaml
"""

from pathlib import Path

from extrinsic_calib.ros import launching


def generate_launch_description():
    return launching.publish(Path(__file__).parent.parent)
