"""Everything about the two methods but where they start."""

from functools import partial

from extrinsic_calib.methods.base import Method
from extrinsic_calib.methods.targetless import table
from extrinsic_calib.methods.targetless.camera_detector import CameraDetector
from extrinsic_calib.methods.targetless.lidar_detector import LidarDetector
from extrinsic_calib.methods.targetless.sifting import sift
from extrinsic_calib.methods.targetless.solver import solve


def targetless(from_given: bool) -> Method:
    return Method(
        target="scene",
        recording="the given poses are roughly right" if from_given else "the rig moved and turned",
        needs_motion=not from_given,
        columns=table.COLUMNS,
        required=(),
        detectors={"camera": CameraDetector, "lidar": LidarDetector},
        solve=partial(solve, from_given=from_given),
        outline=table.outline,
        is_valid=table.is_valid,
        sift=sift,
        needs=(("lidar",),),
        starts_from_given=from_given,
    )
