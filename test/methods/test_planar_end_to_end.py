"""The board, wall and corner methods on rendered bags, by the command and by the nodes over real DDS."""

from dataclasses import replace

import pytest
from helpers import BOARD, COMMAND, assert_close, assert_right, run

from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.sim.board_scenarios import board_in_a_workshop, rig_in_an_office, snapshots
from extrinsic_calib.sim.corner_scenarios import rig_in_a_corner
from extrinsic_calib.sim.recorder import record

CASES = {
    "board": (board_in_a_workshop, BOARD),
    "wall": (rig_in_an_office, BOARD),
    "corner": (rig_in_a_corner, []),
}


@pytest.mark.parametrize("method", CASES)
def test_the_command_and_the_nodes_agree_with_the_truth(method, robot, tmp_path):
    build, flags = CASES[method]
    scenario, bag = build(0, 26), tmp_path / "bag"
    scenario = replace(scenario, sensors=snapshots(scenario.sensors))
    truth = scenario.truth
    flags = ["--method", method, *flags, "--reference", truth.reference]
    record(scenario, bag)

    finished = run("calibrate", bag, *flags, "--out", tmp_path / "offline")
    assert (finished.returncode, finished.stderr) == (0, ""), finished.stdout
    offline = read_calibration(tmp_path / "offline/calibration.yaml")
    assert_right(offline, truth, 25, 0.5)
    assert len(list((tmp_path / "offline/overlays").glob("*.png"))) == 12

    topics, listener = [each.sensor.source for each in scenario.sensors], robot.listener()
    live = robot.run([*COMMAND, "live", *flags, "--sensors", *topics, "--use-sim-time", "--out", robot.out])
    robot.run([*COMMAND, "play", bag, "--speed", "4", "--wait", "60", "--loop"])
    robot.holds(14 * len(topics))
    robot.wait(lambda: all(listener.lookup(truth.reference, frame) for frame in truth.others))
    assert robot.interrupt(live) == 0
    for frame, found in read_calibration(robot.out / "calibration.yaml").others.items():
        assert_close(found.pose, offline.sensors[frame].pose, 3, 0.06)
