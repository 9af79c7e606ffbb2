"""A lens goes from the solver to its driver, and TF says what it costs until then."""

from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from helpers import EYE, camera, range_finder
from results import ESTIMATED, with_lens
from robot import NS, camera_info
from sensor_msgs.msg import CameraInfo, RegionOfInterest
from sensor_msgs.srv import SetCameraInfo
from std_msgs.msg import String

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.lens_errors import pixels_apart
from extrinsic_calib.io.files.calibration import calibration_yaml, parse_calibration, read_calibration
from extrinsic_calib.io.files.observations import sensor_line
from extrinsic_calib.io.messages.intrinsics import camera_from_info
from extrinsic_calib.model.planar_table import COLUMNS
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.ros import handover
from extrinsic_calib.ros.driver import Driver
from extrinsic_calib.ros.runtime import latched
from extrinsic_calib.sim.board_detections import board_observations
from extrinsic_calib.sim.board_scenarios import PATTERN, REST, held_board, held_poses, snapshots
from extrinsic_calib.sim.scenarios import LENS, at

BOARD = {"method": "board", "board": "9x6", "square": 0.08}


class CameraDriver:
    """Publishes a CameraInfo, and takes another as camera_info_manager does, unless told otherwise."""

    def __init__(self, robot, topic, info):
        self.node, self.info, self.answer = robot.new_node(), info, "yes"
        publisher = robot.node.create_publisher(CameraInfo, topic, 1)
        robot.node.create_timer(0.2, lambda: publisher.publish(self.info))

    def offer(self, name):
        self.node.create_service(SetCameraInfo, name, self._set)

    def _set(self, request, response):
        response.success, response.status_message = self.answer == "yes", self.answer
        self.info = request.camera_info if response.success else self.info
        return response


def binned_info():
    """Of a sensor of 2000x1200, whose driver crops and bins it to give LENS."""
    whole = replace(LENS, width=2000, height=1200, fx=1080.0, fy=1080.0, cx=1006.9, cy=593.9)
    info = camera_info(EYE, whole)
    info.binning_x = info.binning_y = 2
    info.roi = RegionOfInterest(x_offset=200, y_offset=100, width=1600, height=1000)
    assert pixels_apart(camera_from_info(info, False), LENS) < 1e-6
    return info


def test_the_lens_goes_to_its_driver_and_the_result_outlives_that(robot):
    rng, eye = np.random.default_rng(1), camera(focal_error=0.02)
    laser = range_finder(pose=at(0.1, -0.2, 1.32, 180, 1, 40), noise=0.004)
    scenario = held_board(snapshots([eye, laser]), held_poses(rng, 18), PATTERN, REST)
    observed = board_observations(scenario, Settings(**BOARD), rng, PATTERN, 0.05)
    sensor = observed.sensors[EYE] = replace(observed.sensors[EYE], source="/front/image_raw/compressed")
    solver = robot.start("solver", **BOARD)
    driver = CameraDriver(robot, "/front/camera_info", binned_info())
    results = robot.collect(String, f"{NS}/calibration", latched())
    descriptions = robot.node.create_publisher(String, f"{NS}/sensors", latched())

    def refused(words):
        answer = robot.call("apply_intrinsics")
        assert not answer.success and words in answer.message, answer.message

    robot.send(observed, slice(6), COLUMNS)
    robot.holds(6)
    refused("only a good result")
    assert not (robot.out / "calibration.yaml").exists()
    robot.send(observed, slice(6, None), COLUMNS)
    robot.holds(len(observed.observations))
    refused("there is no /front/set_camera_info")
    robot.says("TF", "px off. Give the driver the lens")
    driver.offer("/front/set_camera_info")
    driver.answer = "The disk is full."
    refused("refused the lens: The disk is full. The result is saved, and gathering goes on.")
    robot.node.executor.remove_node(driver.node)  # so it hangs
    beats = robot.collect(DiagnosticArray, "/diagnostics")
    refused("did not answer in 5 s")
    assert len(beats) >= 4  # the executor ran meanwhile
    robot.node.executor.add_node(driver.node)
    robot.spin(0.2)

    driver.answer = "yes"
    assert robot.call("apply_intrinsics").success and robot.call("reset").success
    robot.send(observed, columns=COLUMNS)  # which a final result would have ignored
    robot.holds(len(observed.observations))
    assert robot.call("apply_intrinsics").success
    text, saved = (robot.out / "calibration.yaml").read_text(), read_calibration(robot.out)
    taken = camera_from_info(driver.info, False)
    assert (driver.info.width, driver.info.binning_x, driver.info.p[0]) == (2000, 2, driver.info.k[0])
    assert pixels_apart(taken, saved.lens(EYE)) < 1e-6
    assert pixels_apart(eye.true_lens, taken) < pixels_apart(eye.true_lens, LENS) / 2
    descriptions.publish(String(data=sensor_line(replace(sensor, camera=taken))))  # as its detector would
    robot.says("solver", "final")
    robot.statuses.pop("TF")
    assert robot.call("solve").success and robot.call("save").success
    robot.says("solver", "final")
    assert "TF" not in robot.statuses and parse_calibration(results[-1].data, "").is_good

    solver.kill()
    solver.wait()
    solver = robot.start("solver", **BOARD)
    robot.says("solver", "final")
    listener = robot.listener()
    assert robot.wait(lambda: listener.lookup(EYE, "laser")).is_near(saved.between(EYE, "laser"))
    assert robot.interrupt(solver) == 0
    assert (robot.out / "calibration.yaml").read_text() == text and not (robot.out / "journal.jsonl").exists()


def test_the_service_is_found_by_its_driver_only_where_that_is_unambiguous(robot):
    def service(topic):
        try:
            return Driver(robot.node, topic).service()
        except InputError as error:
            return str(error)

    def driver(name, *namespaces):
        node = robot.new_node()
        node.create_service(SetCameraInfo, name, lambda _, response: response)
        for each in namespaces:
            node.create_publisher(CameraInfo, f"{each}/camera_info", 1)
        return node.get_name()

    name = driver("~/set_camera_info", "/jazzy")
    robot.wait(lambda: service("/jazzy/image_raw") == f"/{name}/set_camera_info", seconds=10)
    driver("/pair/set_camera_info", "/pair/left", "/pair/right")
    driver("set_camera_info", "/humble")
    robot.wait(lambda: service("/humble/image_raw") == "/set_camera_info", seconds=10)
    assert "there is no /pair/left/set_camera_info" in service("/pair/left/image_raw")
    driver("set_camera_info", "/another")
    robot.wait(lambda: "several nodes offer" in service("/humble/image_raw"), seconds=10)


def test_a_stereo_rectification_or_another_size_is_not_overwritten():
    left, right, small = camera_info(EYE, LENS), camera_info(EYE, LENS), binned_info()
    left.r, right.p[3], small.binning_x = at(0, 0, 0, yaw=0.5).rotation.ravel(), -54.0, 4
    for info, words in ((left, "stereo"), (right, "stereo"), (small, "do not give images of 800x500")):
        with pytest.raises(InputError, match=words):
            handover.camera_info_message(EYE, ESTIMATED, info)
    assert camera_from_info(handover.camera_info_message(EYE, ESTIMATED, CameraInfo()), False) == ESTIMATED


def test_the_publisher_says_what_the_old_intrinsics_cost_until_the_driver_has_the_lens(robot):
    result = with_lens()
    result.rig["eye"] = replace(result.rig["eye"], source="/front/image_raw")
    (robot.folder / "c.yaml").write_text(calibration_yaml(result))
    driver = CameraDriver(robot, "/front/camera_info", camera_info("eye", LENS))
    robot.start("publisher", calibration=str(robot.folder / "c.yaml"))
    robot.says("publisher", "points land 5.0 px off")
    assert "points land 5.0 px off" in robot.log()
    driver.info = camera_info("eye", ESTIMATED)
    robot.wait(lambda: "px off" not in robot.statuses["publisher"][0])
