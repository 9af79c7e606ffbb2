import re

import numpy as np
import pytest
from helpers import assert_close

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.model.mounts import attach

RNG = np.random.default_rng(0)
POSES = {name: Pose().moved(RNG.normal(size=6)) for name in ("left", "right")}


def tree_of(text):
    """`a>b` is a static link and `a~b` a moving one."""
    links = [
        Link(a, b, Pose().moved(RNG.normal(size=6)), sign == ">")
        for a, sign, b in re.findall(r"(\w+)([>~])(\w+)", text)
    ]
    return FrameTree({link.child: link for link in links})


@pytest.mark.parametrize(
    ("existing", "added"),
    [
        ("", "lidar>left lidar>right"),
        ("cam_link>colour colour>left os_sensor>lidar", "lidar>cam_link lidar>right"),
        ("odom~base_link base_link>lidar cam_link>left", "lidar>cam_link lidar>right"),
        ("stereo>left stereo>right", "lidar>stereo lidar>right_calibrated"),
        ("base_link>left os_sensor>lidar", "left>os_sensor lidar>right"),
        (
            "base_link>left base_link>lidar base_link>left_calibrated",
            "lidar>left_calibrated_again lidar>right",
        ),
        ("base_link>lidar gimbal~left", "lidar>left_calibrated lidar>right"),
        ("left>lidar", "lidar>left_calibrated lidar>right"),
    ],
)
def test_a_calibration_joins_the_tree_without_a_second_parent(existing, added):
    tree = tree_of(existing)
    links, notes = attach(tree, "lidar", POSES)
    assert [f"{link.parent}>{link.child}" for link in links] == added.split()
    assert not {link.child for link in links} & set(tree.links) and len(notes) == added.count("_calibrated")
    tree.links |= {link.child: link for link in links}
    for frame, pose in POSES.items():
        name = next((link.child for link in links if link.child.startswith(frame)), frame)
        assert_close(tree.between("lidar", name), pose, 1e-6, 1e-6)


def test_the_printed_joint_gives_the_calibrated_pose():
    tree = tree_of("base_link>rack rack>lidar rack>screw screw>cam_link cam_link>left")
    (note,) = attach(tree, "lidar", {"left": POSES["left"]})[1]
    parent, child, xyz, rpy = re.search(r'from (\w+) to (\w+) <origin xyz="(.*)" rpy="(.*)"', note).groups()
    assert (parent, child) == ("rack", "screw")
    tree.links[child] = Link(parent, child, Pose.from_rpy(*(np.array(x.split(), float) for x in (xyz, rpy))))
    assert_close(tree.between("lidar", "left"), POSES["left"], 0.01, 0.001)
