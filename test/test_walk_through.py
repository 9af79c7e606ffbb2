"""The commands of docs/walk-through.md, on a simulated robot."""

import re
import shlex
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import assert_close, camera, run

from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.sim.board_scenarios import held_board, held_poses
from extrinsic_calib.sim.flaws import flawed
from extrinsic_calib.sim.moving_scenarios import lidar_at
from extrinsic_calib.sim.recorder import record
from extrinsic_calib.sim.scenarios import at
from extrinsic_calib.sim.wheeled_scenarios import wheeled_robot

PAGE = (Path(__file__).parent.parent / "docs/walk-through.md").read_text()


def test_a_robot_with_one_scanner_is_told_how_to_calibrate_it(tmp_path):
    record(wheeled_robot(0, 20), tmp_path / "bag")
    assert "motion  fits with --reference base_link" in run("inspect", "bag", cwd=tmp_path).stdout
    assert run("calibrate", "bag", "--config", "rig.yaml", cwd=tmp_path).returncode == 0


@pytest.mark.slow
def test_from_two_recordings_to_a_patched_urdf(tmp_path):
    rng, mounts = (
        np.random.default_rng(0),
        {"lidar": at(0.1, 0, 1.3, 1, -1, 2), "camera": at(0.3, 0.2, 1.1, 0, 2, 1)},
    )
    top, eye = flawed(lidar_at(mounts["lidar"]), rng), flawed(camera(pose=mounts["camera"], rate=5), rng)
    record(held_board([top, eye], held_poses(rng, 16)), tmp_path / "board_bag")
    record(replace(wheeled_robot(0, 24, [top]), on_tf={}), tmp_path / "drive_bag")
    (tmp_path / "robot.urdf").write_text(re.search(r"```xml\n(.*?)```", PAGE, re.S)[1])
    commands = re.findall(r"^extrinsic-calib (.*?)(?: +#.*)?$", PAGE, re.M)
    for words in (shlex.split(each) for each in commands if not each.startswith(("board", "check"))):
        done = run(*words, cwd=tmp_path)
        assert done.returncode == 0, (words, done.stdout, done.stderr)
    joints = {
        each.get("name"): each.find("origin")
        for each in ElementTree.parse(tmp_path / "robot.urdf").iter("joint")
    }
    for name, true in (mounts | {"optical": T_LINK_OPTICAL}).items():
        found = Pose.from_rpy(
            *(np.array(joints[f"{name}_joint"].get(x).split(), float) for x in ("xyz", "rpy"))
        )
        assert_close(found, true, 25, 0.5)
