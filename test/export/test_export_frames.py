"""Which frame an export places, and that nothing else moves with it."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_close
from test_export_urdf import OPTICAL, export, joint, robot
from test_exports import MOUNT, autoware_edges, in_root, launch_edges, only_text, rig, urdf_edges

from extrinsic_calib.errors import InputError
from extrinsic_calib.export import export_calibration
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.io.files.calibration import calibration_yaml, parse_calibration
from extrinsic_calib.model.body_frames import as_measured, bodies_in
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.model.sensor import Sensor

ROUGH = MOUNT.moved(np.array([0.02, 0, 0.01, 0, 0.03, 0]))
NEAR = Pose(translation=np.array([0.01, 0.02, 0]))
ON_THE_ROBOT = [Link("base_link", "lidar", Pose()), Link("base_link", "cam", ROUGH)]
CHILD = Link("cam", "cam_optical_frame", T_LINK_OPTICAL)


def stored(calibration):
    """As a run keeps it, and as an export then reads it."""
    kept = replace(calibration, tree=calibration.tree.around(calibration.sensors))
    return parse_calibration(calibration_yaml(kept), "result")


@pytest.mark.parametrize("reference", ["lidar", "cam"])
@pytest.mark.parametrize("tree", [[*ON_THE_ROBOT, CHILD], [CHILD], ON_THE_ROBOT])
@pytest.mark.parametrize(("format", "read"), [("urdf", urdf_edges), ("launch", launch_edges)])
def test_a_body_that_the_images_name_keeps_its_axes(format, read, tree, reference):
    made = export_calibration(stored(rig(eye="cam", tree=tree, reference=reference)), format)
    edges = {each.child: (each.parent, each.pose.as_matrix()) for each in tree} | read(*made.files.values())
    lidar, cam = (
        f"{each}_calibrated" if f"{each}_calibrated" in edges else each for each in ("lidar", "cam")
    )
    assert np.allclose(np.linalg.inv(in_root(edges, lidar)) @ in_root(edges, cam), MOUNT.as_matrix())
    assert "name the camera's body" in made.notes[0] and not made.left_out


def test_the_urdf_alone_can_show_that_a_frame_is_a_body():
    text = robot(
        joint("base_link", "lidar", 'xyz="0 0 0"'), joint("base_link", "cam"), joint("cam", "o", OPTICAL)
    )
    assert np.allclose(urdf_edges(export(text, rig(eye="cam"))[0])["cam"][1], MOUNT.as_matrix())


@pytest.mark.parametrize(("eye", "tree"), [("cam", [CHILD]), ("camera0/camera_link", [])])
def test_autoware_gets_the_body(eye, tree):
    edges = autoware_edges(only_text(rig(eye=eye, tree=tree), "autoware"))
    assert np.allclose(edges[eye][1], MOUNT.as_matrix())


def test_an_optical_frame_of_any_name_stays_optical():
    tree = [ON_THE_ROBOT[0], Link("base_link", "cam", ROUGH @ T_LINK_OPTICAL)]
    edges = urdf_edges(only_text(rig(eye="cam", tree=tree), "urdf"))
    assert np.allclose(edges["cam"][1], (MOUNT @ T_LINK_OPTICAL).as_matrix())


@pytest.mark.parametrize(("frame", "child"), [("cam", True), ("camera_link", False)])
def test_an_initial_pose_from_tf_is_that_of_the_optical_axes(frame, child):
    links = [Link("base_link", frame, MOUNT), Link(frame, "lidar", NEAR), *[CHILD] * child]
    tree = as_measured(FrameTree({each.child: each for each in links}), rig(eye=frame).rig.values())
    assert_close(tree.between("base_link", frame), MOUNT @ T_LINK_OPTICAL, 1e-6, 1e-6)
    assert_close(tree.between("base_link", "lidar"), MOUNT @ NEAR, 1e-6, 1e-6)


def test_of_several_lenses_the_topic_picks_one():
    links = [Link("d435", f"{each}_optical", NEAR @ T_LINK_OPTICAL) for each in ("accel", "color", "depth")]
    tree = FrameTree({each.child: each for each in links})
    assert bodies_in(tree, [Sensor("d435", "camera", "/color/image")])["d435"].child == "color_optical"


def tree_of(text):
    """`a>b` is a fixed joint, `a=b` an optical one, and `a~b` one that turns."""
    words = [(word, next(sign for sign in ">=~" if sign in word)) for word in text.split()]
    return [
        Link(*word.split(sign), T_LINK_OPTICAL if sign == "=" else NEAR, sign != "~") for word, sign in words
    ]


def urdf_of(links):
    origins = (OPTICAL if each.pose is T_LINK_OPTICAL else 'xyz="0.01 0.02 0"' for each in links)
    kinds = ("fixed" if each.is_static else "continuous" for each in links)
    return robot(*(joint(k.parent, k.child, *rest) for k, *rest in zip(links, origins, kinds, strict=True)))


@pytest.mark.parametrize(
    ("text", "changed"),
    [
        ("base_link>hull hull~wheel hull>cam_link", "cam_link"),
        ("base_link>hull hull>imu hull>cam_link", "cam_link"),
        ("base_link>hull hull>hull_imu hull>post post>cam_link", "post"),
        ("base_link>cam_bar cam_bar>cam_rear cam_bar>cam_link", "cam_link"),
        ("base_link>cam_link cam_link>cam_gyro cam_link>cam_depth cam_depth=depth", "cam_link"),
        ("base_link>cam_link cam_link>gnss", "cam_optical"),
    ],
)
def test_only_a_joint_that_moves_nothing_else_changes(text, changed):
    links = tree_of(f"base_link>lidar {text} cam_link=cam_optical")
    before = urdf_edges(urdf_of(links))
    edited = urdf_edges(export(urdf_of(links), rig(eye="cam_optical"))[0])
    snippet = urdf_edges(only_text(stored(rig(eye="cam_optical", tree=links)), "urdf"))
    for after in (edited, before | snippet):
        assert [each for each in before if not np.allclose(before[each][1], after[each][1])] == [changed]
        found = np.linalg.inv(in_root(after, "lidar")) @ in_root(after, "cam_optical")
        assert np.allclose(found, (MOUNT @ T_LINK_OPTICAL).as_matrix())


def test_what_hangs_on_the_sensor_itself_is_named_and_wheels_are_never_moved():
    calibration = rig(eye="cam_optical", reference="cam_optical")
    text = "base_link=cam_optical base_link>lidar"
    assert "imu will move with it" in export(urdf_of(tree_of(f"{text} lidar>imu")), calibration)[1].notes[0]
    with pytest.raises(InputError, match="also moves the robot's body or wheels"):
        export(urdf_of(tree_of(f"{text} lidar~wheel")), calibration)
