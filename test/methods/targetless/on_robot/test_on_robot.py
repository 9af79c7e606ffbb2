"""Sensors against base_link: 2D scanners, a LiDAR, a camera and an IMU, from drives good and bad."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import EYE, assert_close, assert_right, solve

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.report.live.steps import sigma_bars
from extrinsic_calib.sim import wheeled_scenarios as wheeled
from extrinsic_calib.sim.detection import detect
from extrinsic_calib.sim.moving_scenarios import camera_at, carried_in_a_workshop, lidar_at
from extrinsic_calib.sim.scenarios import at
from extrinsic_calib.sim.wheeled_scenarios import imu_at, scanner_at, wheeled_robot

ON_BASE = Settings(method="motion", reference="base_link")
WITH_IMU = Settings(method="motion", reference="lidar", imu=True)
PLANAR = ("z", "rx", "ry")


def observe(scenario, settings=ON_BASE):
    return replace(detect(scenario, settings, np.random.default_rng(0)), tree=scenario.given)


def with_wheels(scenario, **changes):
    return replace(scenario, sensors=[replace(scenario.sensors[0], **changes), *scenario.sensors[1:]])


def advice(result):
    return " ".join(result.advice)


@pytest.fixture(scope="module")
def one_scanner():
    return (scenario := wheeled_robot()), observe(scenario)


@pytest.fixture(scope="module")
def carried():
    scenario = carried_in_a_workshop(0, 20)
    imu = replace(imu_at(at(0.1, -0.15, 0.2, 30, 80, -120), np.random.default_rng(1)), unit=9.806)
    scenario = replace(scenario, sensors=[replace(scenario.sensors[0], rate=10.0), imu])
    return scenario, observe(scenario, WITH_IMU)


def test_two_scanners_with_no_common_view_and_the_wheels_own_errors():
    front, rear = at(0.4, 0.25, 0.2, yaw=45), at(-0.4, -0.25, 0.25, 180, 0, -135)
    scanners = [
        replace(scanner_at(front), span_deg=170),
        replace(scanner_at(rear, "rear", -0.3), span_deg=170),
    ]
    scenario = wheeled_robot(1, sensors=scanners)
    found, wheels = solve(observe(scenario), replace(ON_BASE, wheel_separation=0.4)), scenario.sensors[0]
    assert_right(found, scenario.truth, 6, 0.15, 0.005)
    assert found.sensors["rear"].kept == PLANAR and "Kept from TF" in advice(found.sensors["rear"])
    between = found.between("laser", "rear")
    assert_close(between, front.inverse() @ rear, 2, 0.04)
    assert found.sensors["rear"].coverage["shares_a_map"]
    names = ("left_wheel_radius_multiplier", "right_wheel_radius_multiplier", "wheel_separation_multiplier")
    base = found.sensors["base_link"]
    for name, true in zip(names, (*wheels.radius_multipliers, wheels.separation_multiplier), strict=True):
        assert abs(base.corrections[name] - true) < 3 * base.correction_sigmas[name] < 0.015, name


@pytest.mark.parametrize("roll", [0, 180])
def test_with_no_tf_a_scanner_is_found_either_way_up_and_is_weak(roll):
    pose = at(-0.2, 0.1, 0.3, roll, 0, 140)
    observed = replace(observe(wheeled_robot(2, 16, [scanner_at(pose)])), tree=FrameTree())
    found = solve(observed, ON_BASE).sensors["laser"]
    assert_close(found.pose, at(-0.2, 0.1, 0, roll, 0, 140), 8, 0.2)
    assert found.verdict == "weak" and not found.kept and "TF has no pose" in advice(found)


def test_a_scanner_that_tf_has_the_wrong_way_up_is_turned_over(one_scanner):
    scenario, observed = one_scanner
    wrong = Link("base_link", "laser", scenario.on_tf["laser"] @ at(0, 0, 0, roll=180))
    found = solve(replace(observed, tree=FrameTree({"laser": wrong})), ON_BASE)
    assert_right(found, scenario.truth, 6, 0.15)
    assert "other way up" in advice(found.sensors["laser"])


def test_a_scan_is_deskewed_for_the_overlays_and_its_bars_leave_out_what_is_kept(one_scanner, rng):
    scenario, found = one_scanner[0], solve(one_scanner[1], ON_BASE)
    laser = replace(scenario.sensors[1], noise=0.0)
    scan = laser.capture(scenario.scene, 4.0, rng)
    true = scenario.scene.rig(4.0 + scan.times).apply(laser.pose.apply(scan.points)[:, None])[:, 0]
    true = (scenario.scene.rig_at(4.2) @ laser.pose).inverse().apply(true)
    later = found.report_data.deskew["laser"](scan, laser.stamp(4.2, rng))
    assert np.abs(later.points - true).max() < 0.06 and np.abs(scan.points - true).max() > 0.5
    assert [bar.share for bar in sigma_bars(found.sensors["laser"], ON_BASE)[:2]] == [1, 1]


def test_odometry_of_the_footprint_gives_poses_in_base_link(one_scanner):
    scenario, observed = one_scanner
    lift = at(-0.1, 0, 0.08)
    links = (
        Link("base_footprint", "base_link", lift),
        Link("base_link", "laser", lift.inverse() @ scenario.on_tf["laser"]),
    )
    sensors = observed.sensors | {
        "base_link": observed.sensors["base_link"].with_quirks(child_frame="base_footprint")
    }
    found = solve(replace(observed, sensors=sensors, tree=FrameTree({x.child: x for x in links})), ON_BASE)
    assert_close(found.sensors["laser"].pose, lift.inverse() @ scenario.sensors[1].pose, 6, 0.15)
    unjoined = solve(replace(observed, sensors=sensors), ON_BASE).sensors["laser"]
    assert unjoined.verdict == "failed" and "does not join" in advice(unjoined)


def test_a_wheel_that_spins_is_left_out():
    scenario = with_wheels(wheeled_robot(3), spins=(7.0, 9.0))
    found = solve(observe(scenario), ON_BASE)
    assert_right(found, scenario.truth, 6, 0.15)
    assert 0.03 < found.sensors["laser"].coverage["slipped"] < 0.2


def test_a_base_that_moves_sideways():
    scenario = wheeled_robot(4, driving=wheeled.crabbing)
    assert_right(solve(observe(scenario), ON_BASE), scenario.truth, 8, 0.2)


@pytest.mark.parametrize(
    ("driving", "kept", "words"),
    [
        (wheeled.to_and_fro, ("x", "y", *PLANAR), "figure of eight"),
        (wheeled.on_the_spot, ("x", "y", *PLANAR, "rz"), "straight stretches"),
    ],
)
def test_what_a_drive_does_not_show_is_kept_and_is_not_good(driving, kept, words):
    scenario = wheeled_robot(5, 16, driving=driving)
    found, true = solve(observe(scenario), ON_BASE).sensors["laser"], scenario.sensors[1].pose
    assert found.verdict == "weak" and found.kept == kept and words in advice(found)
    assert np.allclose(found.pose.translation, scenario.on_tf["laser"].translation, atol=1e-6)
    assert np.all(np.abs(found.pose.change_to(true)) < 4 * found.sigmas)


def test_a_parked_robot_and_the_first_moments_of_a_run_have_no_pose(one_scanner):
    parked = observe(wheeled_robot(0, 6, driving=lambda times: (0 * times, 0 * times)))
    in_order = sorted(one_scanner[1].observations, key=lambda each: each.received)
    for observed in (parked, *(replace(parked, observations=in_order[:count]) for count in (0, 1, 3, 12))):
        assert solve(observed, ON_BASE).sensors["laser"].verdict == "failed"
    assert "hardly moved" in advice(solve(parked, ON_BASE).sensors["laser"])


def test_another_robots_odometry_is_not_good(one_scanner):
    def otherwise(times):
        return 0.3 + 0.2 * np.sin(times), 0.7 * np.cos(0.8 * times)

    observed, other = one_scanner[1], observe(wheeled_robot(0, driving=otherwise))
    mixed = replace(observed, observations=[*observed.of("laser"), *other.of("base_link")])
    assert solve(mixed, ON_BASE).sensors["laser"].verdict != "good"


def test_a_lidar_gets_its_height_and_tilt_from_the_floor_and_carries_an_imu(rng):
    lidar = replace(lidar_at(at(0.2, -0.1, 0.8, 4, 6, 70), lag=0.03), rate=10.0)
    scenario = wheeled_robot(
        6, 24, [lidar, imu_at(at(-0.15, 0.1, 0.3, 180, 0, 90), rng), scanner_at(at(0.3, 0, 0.35))]
    )
    observed = observe(scenario)
    observed.tree.links["lidar"] = Link("base_link", "lidar", at(0, 0, 0.5))
    found = solve(observed, ON_BASE)
    assert_right(
        found, replace(scenario.truth, sensors={"lidar": scenario.truth.sensors["lidar"]}), 8, 0.1, 0.004
    )
    imu, laser = found.sensors["imu"], found.sensors["laser"]
    assert laser.coverage["shares_a_map"]
    assert_close(laser.pose, scenario.sensors[3].pose, 4, 0.1)
    assert not found.sensors["lidar"].kept and imu.kept == ("z",)
    assert_close(imu.pose, scenario.sensors[2].pose, 20, 0.6)


@pytest.mark.slow
@pytest.mark.parametrize("has_scanner", [True, False])
def test_a_camera_with_no_lidar_is_placed_by_the_wheels_and_the_floor(has_scanner):
    sensors = [camera_at(at(0.15, 0.05, 0.5, 2, 15, -10)), *[scanner_at(at(0, 0, 0.3))] * has_scanner]
    scenario = wheeled_robot(7, 32, sensors)
    found, true = solve(replace(observe(scenario), tree=FrameTree()), ON_BASE).sensors[EYE], sensors[0].pose
    assert_close(found.pose, true, 6 if has_scanner else 25, 0.3)
    assert found.verdict == "good" and np.all(np.abs(found.pose.change_to(true)) < 4 * found.sigmas)
    assert found.time_offset == pytest.approx(-0.02, abs=0.005)


def test_an_imu_is_placed_on_the_wheels_alone(rng):
    scenario = wheeled_robot(8, 48, [imu_at(at(0.2, -0.1, 0.3, 0, 90, 0), rng)])
    found, true = solve(observe(scenario), ON_BASE).sensors["imu"], scenario.sensors[1].pose
    assert found.kept == ("z",) and np.all(np.abs(found.pose.change_to(true)) < 4 * found.sigmas)
    assert_close(found.pose, true, 20, 1.5)


def test_a_carried_imu_that_reports_in_g(carried):
    scenario, observed = carried
    found = solve(observed, WITH_IMU)
    assert_right(found, scenario.truth, 30, 0.15, 0.003)
    imu = found.sensors["imu"]
    biases = [[imu.corrections[f"{x}_bias_{axis}"] for axis in "xyz"] for x in ("gyroscope", "accelerometer")]
    assert np.all(np.abs(biases - scenario.sensors[1].biases) < [[1e-3], [0.05]]) and "in g" in advice(imu)
    turned_about = solve(observed, replace(WITH_IMU, reference="imu")).sensors["lidar"].pose
    assert_close(turned_about @ imu.pose, Pose(), 1e-3, 1e-3)


def test_rates_of_turn_in_degrees_are_converted(carried):
    scale = np.where(np.arange(len(table.COLUMNS)) >= table.ABC.start, 180 / np.pi, 1)
    observed = carried[1].changed(lambda x: replace(x, table=x.table * scale) if x.frame == "imu" else x)
    assert_right(found := solve(observed, WITH_IMU), carried[0].truth, 30, 0.15)
    assert "in degrees" in advice(found.sensors["imu"])


def test_a_slow_robot():
    def slowly(times):
        return tuple(each / 6 for each in wheeled.figure_of_eight(times / 6))

    scenario = wheeled_robot(9, 96, [replace(scanner_at(at(0.1, 0, 0.3)), rate=2.0)], slowly)
    assert_right(solve(observe(scenario), ON_BASE), scenario.truth, 8, 0.2)


def test_an_imu_with_one_axis_negated_is_not_good(carried):
    def mirrored(each):
        rows = each.table.copy()
        rows[:, [0, table.ABC.start]] *= -1
        return replace(each, table=rows) if each.frame == "imu" else each

    assert solve(carried[1].changed(mirrored), WITH_IMU).sensors["imu"].verdict != "good"
