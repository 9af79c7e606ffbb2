"""A made-up result with every kind of sensor and verdict, for the report."""

from dataclasses import replace

import cv2
import numpy as np

from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.model.projection import ProjectionCovariance
from extrinsic_calib.model.report_data import HeldOutResiduals, ReportData
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.views import NamedView, Outcome
from extrinsic_calib.report.pictures import Picture
from extrinsic_calib.sim.scenarios import LENS, at

MOUNT = at(0.3, -0.1, -0.2, 2, -3, 20) @ T_LINK_OPTICAL
COVARIANCE = np.diag(np.square([0.002, 0.003, 0.004, 0.001, 0.002, 0.0005]))
ESTIMATED = replace(LENS, cx=LENS.cx + 3, cy=LENS.cy + 4)  # 5 px from the given lens everywhere
MARKUP = "</script></svg><img src=x onerror=\"document.title='run'\">'\"{{7*7}}&amp;"


def mixed_result(eye="eye"):
    rng = np.random.default_rng(0)
    sensors = {
        "lidar": SensorResult("good", Pose(), np.zeros((6, 6))),
        eye: SensorResult("good", MOUNT, COVARIANCE, -0.012, 0.0004, 40, coverage={eye: 3}),
        "laser": SensorResult(
            "weak", at(-0.2, 0.3, -0.4), 100 * COVARIANCE, advice=(f"Tilt it, like {eye}.",)
        ),
        "rear": SensorResult("failed", advice=("It found no board.",)),
    }
    kinds = {"lidar": "lidar", eye: "camera", "laser": "range_finder", "rear": "camera"}
    rig = {
        frame: Sensor(frame, kind, frame, LENS if kind == "camera" else None) for frame, kind in kinds.items()
    }
    spots = rng.uniform([-1, -0.5, 2], [1, 0.5, 6], (50, 3))
    residuals = HeldOutResiduals(np.linspace(0, 20, 50), spots, rng.normal(0, 0.003, (50, 3)))
    return Calibration(
        "lidar",
        sensors,
        "board",
        notes=(f"A note on {eye}.",),
        report_data=ReportData(residuals=dict.fromkeys(["lidar", eye, "laser"], residuals)),
        rig=rig,
        tree=FrameTree({eye: Link("lidar", eye, MOUNT.moved(np.array([0.03, 0.04, 0, 0, 0, 0.01])))}),
    )


def with_lens():
    """A good result with every correction. An error of cx, of 2 px, is cancelled by a turn of the pose."""
    tied = np.zeros(15)
    tied[[4, 8]] = -2 / LENS.fx, 2
    projection = ProjectionCovariance("lidar", np.outer(tied, tied) + np.diag([1e-7] * 6 + [0] * 9))
    ranges = {"range_bias": 0.03, "range_scale": 0.002}, {"range_bias": 0.004, "range_scale": 0.0005}
    lens = {"camera": ESTIMATED, "projection": projection, "readout": 0.03, "readout_sigma": 0.0015}
    sensors = {
        "lidar": SensorResult(
            "good", Pose(), np.zeros((6, 6)), corrections=ranges[0], correction_sigmas=ranges[1]
        ),
        "eye": SensorResult("good", MOUNT, COVARIANCE, corrections={"focal_error": 0.001}, **lens),
    }
    return Calibration("lidar", sensors, "board", rig={frame: mixed_result().rig[frame] for frame in sensors})


def with_views(*names):
    """The second is left out."""
    outcomes = {"eye": Outcome(pixels=0.1), "lidar": Outcome(metres=0.002)}
    views = [NamedView(name, {}, name == names[1], outcomes) for name in names]
    return replace(with_lens(), report_data=ReportData(views=views))


def pictures(eye="eye"):
    jpeg = cv2.imencode(".jpg", np.zeros((LENS.height, LENS.width, 3), np.uint8))[1].tobytes()
    return [Picture(eye, "eye_01.png", b"", jpeg, jpeg)]
