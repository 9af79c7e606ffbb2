"""The live page in Chromium, with the real nodes over DDS. Screenshots are left in each test's folder."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from helpers import EYE, assert_close, camera, distance, lidar, range_finder
from live_page import SIZES, Drivers, Page
from rclpy.task import Future
from results import MARKUP
from robot import NS
from std_msgs.msg import String
from std_srvs.srv import Trigger

from extrinsic_calib.geometry.pose import T_LINK_OPTICAL
from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.model import planar_table, targetless_table
from extrinsic_calib.model.frame_tree import Link
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.report import overlay
from extrinsic_calib.report.live.progress import Bar, Progress, Step, progress_json
from extrinsic_calib.report.live.steps import Card
from extrinsic_calib.ros.runtime import latched
from extrinsic_calib.sim.board_detections import board_observations
from extrinsic_calib.sim.board_scenarios import BOARD_SETTINGS, PACE, REST, held_board, held_poses, snapshots
from extrinsic_calib.sim.detection import detect
from extrinsic_calib.sim.knocks import turned
from extrinsic_calib.sim.moving_scenarios import car_in_a_street
from extrinsic_calib.sim.scenarios import at
from extrinsic_calib.sim.sensors import EPOCH

BOARD = {"method": "board", **BOARD_SETTINGS}
UPRIGHT, VIEWS, BAD = 6, 20, 12  # the board never leans in the first views, and one scan is of another moment


@pytest.fixture(scope="module")
def session():
    rng = np.random.default_rng(1)
    sensors = snapshots([lidar(), camera(), range_finder(pose=at(0.1, -0.2, 1.32, 180, 1, 40), noise=0.004)])
    parts = [
        held_board(sensors, held_poses(rng, count, tilts))
        for count, tilts in ((UPRIGHT, (40, 0, 35)), (VIEWS, (40, 35, 35)))
    ]
    first, later = (board_observations(each, Settings(**BOARD), rng) for each in parts)
    for each in later.of("laser")[BAD : BAD + 1]:
        each.table[:, :2] *= 1.03
    return parts, first, later


def during(observed, start, end):
    some = [each for each in observed.observations if start <= (each.received - EPOCH) / SECOND < end]
    return replace(observed, observations=some)


def share_of(picture, colour, within=70):
    return 0 if picture is None else np.mean(np.abs(picture.astype(int) - colour).max(2) < within)


@pytest.mark.parametrize("size", ["laptop", "phone"])
def test_a_whole_session_with_a_board(browser, robot, session, size):
    (upright, varied), first, later = session
    true = upright.truth.sensors[EYE].pose
    robot.publish_static(
        Link("base_link", "lidar", upright.sensors[0].pose),
        Link(
            "base_link",
            "camera_link",
            upright.sensors[1].pose @ T_LINK_OPTICAL.inverse() @ at(0.03, 0, 0, yaw=2),
        ),
        Link("camera_link", EYE, T_LINK_OPTICAL),
    )
    solver, _ = robot.start("solver", **BOARD), robot.start("web", **BOARD, web=0)
    drivers = Drivers(robot, upright)
    for sensor in first.sensors.values():
        robot.sender(sensor)
    page, result = Page(browser, robot, size), robot.out / "calibration.yaml"

    def hold(scenario, observed, view):
        drivers.show(scenario, view * PACE + REST / 2)
        now = during(observed, view * PACE, (view + 1) * PACE)
        page.meanwhile = lambda: (robot.send(now, columns=planar_table.COLUMNS), drivers())

    page.shows("#step", "Show the board")
    page.wait(lambda: len(page.texts("figcaption")) == 3)
    page.check_and_keep("1_start")

    robot.send(during(first, 0, PACE), columns=planar_table.COLUMNS)
    page.shows("#step", "Hold a new pose")
    robot.send(during(first, PACE, np.inf), columns=planar_table.COLUMNS)
    hold(upright, first, UPRIGHT - 1)
    page.shows("#step", "Lean back and forth")
    page.wait(lambda: len(page.texts("#views li")) == UPRIGHT and len(page.texts(".sees")) == 3)
    for frame in (EYE, "lidar", "laser"):
        page.wait(lambda frame=frame: share_of(page.picture(frame), overlay.DETECTED) > 1e-4)
    page.check_and_keep("2_gathering")
    assert any(each.startswith("Lean") for each in page.texts("#gauges .bar:not(.full)"))
    page.press("#save")
    page.shows("#question p", "Not every sensor is good")
    page.press("#no")

    page.meanwhile = None
    page.press("#pause")
    page.shows("#step", "Paused")
    robot.send(during(later, UPRIGHT * PACE, (UPRIGHT + 1) * PACE), columns=planar_table.COLUMNS)
    robot.says("solver", "Paused")
    assert robot.says("solver", "Paused")["observations"] == str(3 * UPRIGHT)
    page.press("#resume")
    page.shows("#step", "Lean back and forth")

    robot.send(during(later, (UPRIGHT + 1) * PACE, np.inf), columns=planar_table.COLUMNS)
    hold(varied, later, VIEWS - 1)
    page.shows("#views h2", f"{VIEWS - 1} kept")
    (suspect,) = {row.split()[0] for row in page.texts("#views li:has(.failed)")}
    assert suspect == str(BAD)
    row = f"#views li:nth-child({suspect}) button"
    for words in ("1 dropped", f"{VIEWS - 1} kept", "1 dropped"):
        page.press(row)
        page.shows("#views h2", words)
    browser.save_screenshot(robot.folder / f"3_views_{size}.png")
    page.shows("#step", "Done")
    assert page.texts("#percent") == ["100%"] and not page.texts("#views .failed") and not result.exists()
    page.shows("#poses", "camera_link in base_link")
    apart = page.texts("#poses p")[0].split()
    assert float(apart[2]) == pytest.approx(30, abs=10) and float(apart[5].strip("°")) == pytest.approx(
        2, abs=0.3
    )
    page.wait(lambda: share_of(page.picture(EYE), (60, 20, 160), 60) > 0.002)  # near points, on the board
    page.wait(lambda: not page.texts("#reply"))
    for each in [*SIZES][1:] if size == "phone" else [size]:
        page.resize(each)
        page.check_and_keep("4_done")
    page.resize(size)
    for name in ("cards", "poses"):
        browser.execute_script("arguments[0].scrollIntoView()", page.find(f"#{name}"))
        browser.save_screenshot(robot.folder / f"5_{name}_{size}.png")

    page.press("#save")
    page.shows("#reply", str(result))
    page.shows("#step", "Saved")
    page.check_and_keep("6_saved")
    assert_close(read_calibration(result).sensors[EYE].pose, true, 15, 0.3)
    assert yaml.safe_load((robot.out / "settings.yaml").read_text())["without_views"] == [suspect]
    saved, page.meanwhile = result.read_bytes(), None

    page.press("#reset")
    page.press("#yes")
    page.shows("#step", "Show the board")
    assert not page.texts("#views li")
    robot.send(during(first, 0, 2 * PACE), columns=planar_table.COLUMNS)
    page.shows("#views h2", "2 kept")
    page.press("#discard")
    page.press("#yes")
    page.shows("#step", "Discarded")
    robot.interrupt(solver)
    assert result.read_bytes() == saved
    page.shows("#step", "No answer")
    assert drivers.listeners() == 3
    page.close()
    robot.wait(lambda: drivers.listeners() == 0)


def test_the_monitors_new_pose_is_accepted_and_rolled_back(browser, robot):
    scenario = car_in_a_street(2, 28)
    true = scenario.truth.sensors[EYE].pose
    observed = detect(scenario, Settings(method="monitor"), np.random.default_rng(0))
    observed = turned(observed, [EYE], lambda time: 1.5 * (time > 6))
    robot.publish_static(Link("lidar", EYE, true))
    robot.start("monitor"), robot.start("web", method="monitor", web=0)
    listener, drivers = robot.listener(), Drivers(robot, scenario)
    for sensor in observed.sensors.values():
        robot.sender(sensor)
    page, steps = Page(browser, robot, "laptop"), []

    def hears(pose):
        page.wait(
            lambda: (
                (heard := listener.lookup("lidar", f"{EYE}_calibrated")) and distance(heard, pose)[1] < 0.2
            )
        )

    page.shows("#step", "Cannot tell")
    assert page.texts("nav button:disabled") == ["Accept", "Roll back"]
    for second in range(28):  # at the node's own pace, since it passes over what it has no time for
        some = during(observed, second, second + 1)
        robot.send(some, columns=targetless_table.COLUMNS)
        newest = some.of("lidar")[-1].stamp / SECOND - 0.1
        robot.wait(
            lambda t=newest: float(robot.statuses.get("monitor", ("", {}))[1].get("looked up to", 0)) >= t
        )
        steps += page.texts("#step")
        if "ready for accept" in robot.statuses[f"sensor {EYE}"][0]:
            break
    assert {"All is well", "Keep driving"} <= set(steps)
    drivers.show(scenario, second + 0.9)
    page.meanwhile = drivers
    page.shows("#step", "New pose ready")
    page.shows("#poses", "Proposed")
    page.wait(lambda: page.picture(EYE) is not None and page.picture("lidar") is not None)
    page.check_and_keep("1_proposed")
    page.press("#accept")
    page.press("#no")
    hears(true)

    page.resize("phone")
    page.check_and_keep("1_proposed")
    page.press("#accept")
    browser.save_screenshot(robot.folder / "2_question_phone.png")
    page.press("#yes")
    hears(true @ at(0, 0, 0, pitch=1.5))
    page.shows("#history li", "updated")
    page.wait(lambda: page.texts("nav button:disabled") == ["Accept"])
    page.check_and_keep("3_accepted")

    page.resize("laptop")
    page.press("#rollback")
    page.press("#yes")
    hears(true)
    page.shows("#history li", "rolled back")
    browser.execute_script("arguments[0].scrollIntoView()", page.find("#history"))
    browser.save_screenshot(robot.folder / "4_history_laptop.png")
    page.close()


def test_names_are_shown_and_never_run_and_a_lost_link_is_said(browser, robot):
    web = robot.start("web", web=0)
    robot.sender(Sensor(MARKUP, "lidar", "/points"))
    bar = Bar(MARKUP, 0.5, MARKUP)
    view = {"key": "1", "name": MARKUP, "is_dropped": False, "cells": {}, "footprints": {}}
    sections = {"cards": [Card(MARKUP, MARKUP, "busy", MARKUP, (bar,))], "views": [view], "actions": ["save"]}
    text = progress_json(Progress(Step("Move the ball", "move"), MARKUP, 1.0), sections)
    robot.node.create_publisher(String, f"{NS}/progress", latched()).publish(String(data=text))
    page = Page(browser, robot, "phone")
    for selector in ("#detail", "#cards h2", ".bar", "#views b", "figcaption"):
        page.shows(selector, MARKUP)
    assert browser.title != "run" and browser.execute_script("return document.images.length") == 1
    page.press("#sound")
    page.press("#save")
    page.shows("#reply", "The solver is not running.")
    solver = robot.new_node()  # which ends in the middle of a call
    asked = []

    async def never(request, response):
        asked.append(request)
        await Future()

    service = solver.create_service(Trigger, f"{NS}/save", never)
    page.meanwhile = page.find("#save").click
    page.wait(lambda: asked)
    page.meanwhile = None
    solver.destroy_service(service)
    page.shows("#reply", "The solver is not running any more.")
    assert robot.interrupt(web) == 0
    page.shows("#step", "No link")
    page.check_and_keep("lost")
    assert page.find("#save").get_property("disabled")
    page.close()
