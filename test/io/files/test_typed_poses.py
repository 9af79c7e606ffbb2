"""Poses as people type them."""

import numpy as np
import pytest
import yaml
from helpers import assert_close
from scipy.spatial.transform import Rotation

from extrinsic_calib.errors import InputError
from extrinsic_calib.export import export_calibration
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.io.files.calibration import parse_calibration
from extrinsic_calib.io.files.initial_poses import check_initial_poses, tree_of
from extrinsic_calib.model.frame_tree import FrameTree, Link

XYZ, RPY = [0.106, 0.065, -0.421], [0.3, -0.2, 1.7]
TURN = Rotation.from_euler("xyz", RPY)
XYZW, ANGLES = TURN.as_quat().tolist(), dict(zip(("roll", "pitch", "yaw"), RPY, strict=True))
MATRIX = np.block([[TURN.as_matrix(), np.c_[XYZ]], [np.eye(4)[3:]]]).round(5)


def parsed(entry, **more):
    text = entry if isinstance(entry, str) else yaml.safe_dump(entry, default_flow_style=True, width=999)
    return parse_calibration(
        yaml.safe_dump({"reference_frame": "top", **more}) + f"sensors:\n  eye: {text}", "a.yaml"
    )


@pytest.mark.parametrize(
    "entry",
    [
        {"translation": XYZ, "rotation": XYZW},
        {"position": XYZ, "quaternion_wxyz": np.roll(XYZW, 1).tolist()},
        {"translation": XYZ, "rotation": ANGLES},
        {**dict(zip("xyz", XYZ, strict=True)), **ANGLES},
        {"xyz": " ".join(map(str, XYZ)), "rpy": " ".join(map(str, RPY))},
        {"xyz": XYZ, "rpy_deg": np.degrees(RPY).tolist()},
        {"xyz": [106, 65, -421], "rpy": np.degrees(RPY).tolist(), "units": "mm, deg"},
        {"tvec": XYZ, "rvec": TURN.as_rotvec().tolist()},
        {"R": MATRIX[:3, :3].tolist(), "T": XYZ},
        {"transform": {"translation": XYZ, "rotation": MATRIX[:3, :3].ravel().tolist()}},
        {"matrix": MATRIX[:3].tolist()},
        MATRIX.tolist(),
        XYZ + XYZW,
    ],
)
def test_each_way_of_writing_a_pose_gives_that_pose(entry):
    assert_close(parsed(entry).sensors["eye"].pose, Pose(TURN.as_matrix(), np.array(XYZ)), 0.01, 0.001)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"xyz": [106, 65, -421], "rpy": RPY}, "439 metres .* millimetres"),
        ({"xyz": XYZ, "rpy": [-90, 0, -90]}, "-90 looks like degrees"),
        ({"xyz": XYZ, "rotation": RPY}, "write rpy or rvec"),
        ({"xyz": XYZ, "rotation": XYZW, "rpy": RPY}, "both rotation and rpy"),
        ({"xyz": XYZ, "rpy": RPY, "units": "inch"}, "not 'inch'"),
        ({"xyz": XYZ}, "lacks 'rotation'"),
        (MATRIX.T.tolist(), "transposed"),
        ((MATRIX * [1, -1, 1, 1]).tolist(), "mirror image"),
        ((MATRIX * [1, 2, 1, 1]).tolist(), "not a rotation"),
        ("{translation: {x: 0,5, y: 0, z: 0}, rpy: [0, 0, 0]}", "it has x, 5, y, z"),
        ({"xyz": XYZ, "rpy": RPY, "time_offset": "soon"}, "`time_offset` of eye"),
    ],
)
def test_a_slip_is_named_with_its_file_and_sensor(entry, words):
    with pytest.raises(InputError, match=rf"^a\.yaml .*(?=.*eye).*{words}"):
        parsed(entry)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"xyz": [12, 5, -8], "rpy": RPY}, "15 metres from the reference"),
        ({"xyz": XYZ, "rotation": XYZW}, "taken as x, y, z, w"),
        ({"xyz": XYZ, "rpy": [0, 5, 0]}, "taken as radians"),
        ({"xyz": XYZ, "rpy": RPY, "inverse": True}, "'inverse' is not known"),
    ],
)
def test_what_is_assumed_is_said_by_an_export_and_by_a_start(entry, words):
    calibration = parsed(entry)
    assert (
        words in export_calibration(calibration, "matrix").notes[0] and words in tree_of(calibration).notes[0]
    )


def test_a_far_sensor_needs_its_unit_stated_and_tf_in_millimetres_is_refused():
    far = parsed({"xyz": [80, 0, 0], "rpy": RPY}, units="m")
    assert far.sensors["eye"].pose.translation[0] == 80 and not far.notes
    with pytest.raises(InputError, match="80 metres from top; if it was typed in millimetres"):
        check_initial_poses(
            FrameTree({"eye": Link("top", "eye", far.sensors["eye"].pose)}), ["eye", "top"], ""
        )
