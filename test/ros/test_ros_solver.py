"""The solver and publisher nodes, fed with made-up observations."""

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from helpers import assert_close, camera, distance, lidar
from robot import NS
from std_msgs.msg import String

from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.io.files.calibration import calibration_yaml, read_calibration
from extrinsic_calib.io.files.observations import read_observations
from extrinsic_calib.methods.sphere.table import COLUMNS
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.frame_tree import Link
from extrinsic_calib.ros import wire
from extrinsic_calib.ros.runtime import latched
from extrinsic_calib.sim.scenarios import at, wander
from extrinsic_calib.sim.sphere_detections import sphere_observations

EYE = "camera_optical_frame"
DRIVER = Link("camera_link", EYE, at(0, 0.02, 0) @ T_LINK_OPTICAL)


def rig(pose=None, *more):
    """Twelve seconds of observations, and the true T_lidar_camera."""
    sensors, rng = [lidar(), camera(pose=pose), *more], np.random.default_rng(4)
    return sphere_observations(sensors, [wander(rng)], 12, rng), sensors[0].pose.inverse() @ sensors[1].pose


def hears(robot, listener, true, frame=EYE):
    def close():
        found = listener.lookup("lidar", frame)
        return found is not None and np.all(np.array(distance(found, true)) < (5, 0.08))

    robot.wait(close)


def test_early_and_late_listeners_get_the_pose_and_then_its_update(robot):
    robot.publish_static(DRIVER)
    robot.start("solver")
    observed, true = rig(None, lidar("second", at(0, 1, 1)))
    robot.send(observed)
    robot.holds(360)
    assert robot.call("solve").success
    robot.wait(lambda: robot.says(f"sensor {EYE}", "good")["views"] == "120")
    values = robot.statuses[f"sensor {EYE}"][1]
    assert float(values["coverage: depth"]) > 2 and int(values["coverage: places"]) > 10
    listener = robot.listener()
    hears(robot, listener, true)
    assert listener.parents == {EYE: {"camera_link"}, "camera_link": {"lidar"}, "second": {"lidar"}}
    poses = robot.collect(PoseWithCovarianceStamped, f"{NS}/{EYE}/pose", latched())
    robot.wait(lambda: poses)
    assert poses[-1].header.frame_id == "lidar" and 0 < poses[-1].pose.covariance[0] < 0.02**2
    assert poses[-1].pose.pose.position.y == pytest.approx(true.translation[1], abs=0.005)

    assert robot.call("reset").success
    observed, moved = rig(at(0.2, -0.3, 1.1, yaw=5), lidar("second", at(0, 1, 1)))
    robot.send(observed)
    hears(robot, listener, moved)
    late = robot.listener()
    hears(robot, late, moved)
    hears(robot, late, at(0, 1, -0.3), "second")


def test_a_urdf_is_not_fought(robot):
    rough = Link("base_link", "camera_link", at(0.1, 0.2, 1.2, yaw=3))
    robot.publish_static(DRIVER, rough, Link("base_link", "lidar", at(0, 0, 1.3)))
    listener = robot.listener()
    robot.start("solver")
    observed, true = rig()
    robot.send(observed)
    hears(robot, listener, true, f"{EYE}_calibrated")
    robot.says("TF", "the joint from base_link to camera_link <origin xyz=")
    assert all(len(parents) == 1 for parents in listener.parents.values())
    assert_close(listener.lookup("base_link", "camera_link"), rough.pose, 1e-6, 1e-6)


def test_a_killed_solver_resumes_with_nothing_lost_and_ctrl_c_saves(robot):
    observed, true = rig()
    first = robot.start("solver")
    robot.send(observed, slice(100))
    robot.holds(100)
    assert robot.finished(robot.start("solver")) == 2 and "another solver" in robot.log()
    first.kill()
    first.wait()
    assert len(read_observations(robot.out / "journal.jsonl").observations) == 100
    robot.send(observed, slice(100, None))  # while no solver runs
    second = robot.start("solver")
    robot.holds(240)
    assert robot.interrupt(second) == 0 and "Resuming with 100" in robot.log()
    assert_close(read_calibration(robot.out / "calibration.yaml").sensors[EYE].pose, true, 5, 0.08)
    assert len(read_observations(robot.out / "observations.jsonl").observations) == 240
    assert not (robot.out / "journal.jsonl").exists()


def test_services_bad_messages_and_time_jumping_back(robot):
    observed, _ = rig()
    listener = robot.listener()
    robot.start("solver", translation_limit=0.0005)
    assert not robot.call("save").success and not (robot.out / "calibration.yaml").exists()
    offered = dict(robot.node.get_service_names_and_types())
    ours = {name: types for name, types in offered.items() if name.rpartition("/")[0] == NS}
    assert ours == {  # none of these takes a path
        **{
            f"{NS}/{name}": ["std_srvs/srv/Trigger"]
            for name in ("solve", "save", "reset", "discard", "apply_intrinsics")
        },
        f"{NS}/pause": ["std_srvs/srv/SetBool"],
        f"{NS}/use_view": ["rcl_interfaces/srv/SetParametersAtomically"],
    }

    robot.send(observed, slice(180))
    robot.holds(180)
    robot.call("pause", True)
    robot.send(observed, slice(180, 200))
    robot.says("solver", "Paused")
    robot.holds(180)
    robot.call("pause", False)
    robot.send(observed, slice(150))  # the bag starts again
    assert robot.says("solver", "Time jumped back")["observations"] == "180"

    cut = wire.observation_message("lidar", 1, observed.observations[0].table, COLUMNS)
    cut.data = cut.data[:-8]
    for bad in (
        cut,
        wire.observation_message("lidar", 2, np.ones((1, 3)), COLUMNS[:3]),
        wire.observation_message("lidar", 3, np.full((1, 16), np.nan), COLUMNS),
        wire.observation_message("lidar", 4, -np.ones((1, 16)), COLUMNS),
    ):
        robot.sender(observed.sensors["lidar"]).publish(bad)
    robot.node.create_publisher(String, f"{NS}/sensors", latched()).publish(String(data="{]"))
    robot.wait(lambda: robot.statuses["solver"][1]["refused"] == "5")
    robot.send(observed, slice(200, None))
    robot.holds(220)

    answer = robot.call("solve")
    assert not answer.success and "limit 0.5 mm" in " ".join(answer.message.split())
    robot.says(f"sensor {EYE}", "move the ball")
    assert robot.call("save").success
    assert read_calibration(robot.out / "calibration.yaml").sensors[EYE].verdict == "weak"
    assert listener.parents == {}


def test_stopping_with_nothing_keeps_the_earlier_result(robot):
    robot.out.mkdir()
    (robot.out / "calibration.yaml").write_text("earlier")
    solver = robot.start("solver")
    robot.says("solver", "no sensor has been heard")
    assert robot.interrupt(solver) == 2
    assert [path.read_text() for path in robot.out.iterdir()] == ["earlier"]


@pytest.mark.parametrize("weak_too", [False, True])
def test_the_publisher_broadcasts_a_file_and_yields_to_a_later_driver(robot, weak_too):
    pose = at(0.3, 0.1, 0, yaw=20) @ T_LINK_OPTICAL
    results = {
        EYE: SensorResult("good", pose),
        "shaky": SensorResult("weak", Pose()),
        "lost": SensorResult("failed"),
    }
    (robot.folder / "c.yaml").write_text(calibration_yaml(Calibration("lidar", results)))
    robot.start("publisher", calibration=str(robot.folder / "c.yaml"), broadcast_weak=weak_too)
    listener = robot.listener()
    hears(robot, listener, pose)
    assert set(listener.parents) == ({EYE, "shaky"} if weak_too else {EYE})
    robot.publish_static(DRIVER)
    robot.wait(lambda: "camera_link" in listener.parents)
    late = robot.listener()
    hears(robot, late, pose)
    robot.spin(0.5)
    assert late.parents[EYE] == {"camera_link"}


def test_a_bad_parameter_gets_one_line(robot):
    assert robot.finished(robot.start("solver", radius=250)) == 2
    assert robot.log().startswith("extrinsic-calib: error: radius is 250") and robot.log().count("\n") == 1
