"""Calibration with no target, after Liao, Liu, Tai and Ye (2017). It runs under three names.

`motion` initialises from the rig's motion, and `refine` from a rough pose. The monitor uses the same
detectors, but has a loop of its own in `extrinsic_calib.monitor` instead of a solver.
"""

from dataclasses import replace
from functools import partial

from extrinsic_calib.methods.base import Method
from extrinsic_calib.methods.targetless.camera_detector import CameraDetector
from extrinsic_calib.methods.targetless.deskew import by_newest_steps
from extrinsic_calib.methods.targetless.lidar_detector import LidarDetector
from extrinsic_calib.methods.targetless.on_robot.detectors import ImuDetector, ScanDetector, WheelDetector
from extrinsic_calib.methods.targetless.on_robot.solver import solve as solve_on_robot
from extrinsic_calib.methods.targetless.solver import solve
from extrinsic_calib.methods.targetless.subsampling import WindowSampler
from extrinsic_calib.model import targetless_table as table

MOTION = Method(
    target="scene",
    recording="the rig moved and turned",
    columns=table.COLUMNS,
    required=(),
    detectors={"camera": CameraDetector, "lidar": LidarDetector},
    solve=partial(solve, from_initial=False),
    outline=table.outline,
    is_valid=table.is_valid,
    sampler=WindowSampler,
    needs=(("lidar",),),
    needs_motion=True,
    deskew=by_newest_steps,
)
WITH_IMUS = replace(MOTION, detectors={**MOTION.detectors, "imu": ImuDetector}, solve=solve_on_robot)
ON_THE_BASE = replace(
    WITH_IMUS,
    recording="the robot drove and turned",
    detectors={**WITH_IMUS.detectors, "odometry": WheelDetector, "range_finder": ScanDetector},
    needs=(),
)
REFINE = replace(
    MOTION,
    recording="the initial poses are roughly right",
    solve=partial(solve, from_initial=True),
    needs_initial_poses=True,
    needs_motion=False,
)
MONITOR = replace(
    REFINE, recording="the rig was driving", solve=None, needs=(("camera",), ("lidar",)), needs_motion=True
)
MONITOR_ON_THE_BASE = replace(
    MONITOR,
    detectors={**MONITOR.detectors, "odometry": WheelDetector, "range_finder": ScanDetector},
    needs=(("lidar", "range_finder"),),
)
