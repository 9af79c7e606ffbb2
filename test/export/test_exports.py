"""Each format is read back by other code than ours, and must give the calibration's own pixels."""

import re
import shlex
from dataclasses import replace
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from extrinsic_calib.cli.main import main
from extrinsic_calib.errors import InputError
from extrinsic_calib.export import FORMATS, export_calibration
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.io.files.calibration import calibration_yaml
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.model.sensor import Sensor

EYE, BODY = "camera0/camera_optical_link", "camera0/camera_link"
PLAIN = Camera(1280, 720, 900.0, 910.0, 630.0, 350.0)
LENSES = {
    "radtan": replace(PLAIN, distortion=(-0.2, 0.05, 0.001, -0.002)),
    "k3": replace(PLAIN, distortion=(-0.2, 0.05, 0.001, -0.002, 0.002)),
    "rational": replace(PLAIN, model="rational_polynomial", distortion=(0.9, 2, 0, 0, 0.1, 1.3, 0.1, 0.3)),
    "fisheye": replace(PLAIN, model="equidistant", distortion=(0.03, -0.01, 0.002, 0.0)),
    "rectified": replace(
        PLAIN, rectification=tuple(Pose.from_rpy([0] * 3, [0.02, -0.03, 0.01]).rotation.flat)
    ),
}
MOUNT = Pose.from_rpy([0.3, -0.1, -0.2], [0.4, -0.3, 2.0])
RAYS = np.random.default_rng(0).uniform([-2, -1, 4], [2, 1, 9], (30, 3))


def rig(lens=LENSES["radtan"], mount=MOUNT, tree=(), eye=EYE, reference="lidar"):
    poses = {"lidar": Pose(), eye: mount @ T_LINK_OPTICAL}
    offsets = {"lidar": 0.0, eye: -0.012}
    sensors = {
        frame: SensorResult(
            "good",
            poses[reference].inverse() @ pose,
            time_offset=offsets[frame] - offsets[reference],
            corrections={"focal_error": 0.02} if frame == eye else {},
        )
        for frame, pose in poses.items()
    }
    kinds = {"lidar": Sensor("lidar", "lidar", "/points"), eye: Sensor(eye, "camera", "/image", lens)}
    return Calibration(reference, sensors, rig=kinds, tree=FrameTree({link.child: link for link in tree}))


def with_sensor(calibration, frame, result, lens=None):
    kind = Sensor(frame, "camera" if lens else "lidar", "/other", lens)
    sensors = calibration.sensors | {frame: result}
    return replace(calibration, sensors=sensors, rig=calibration.rig | {frame: kind})


def overlay(calibration, eye=EYE, undistorted=False):
    """Points in the LiDAR's frame, and the pixels at which our overlay draws them."""
    result = calibration.sensors[eye]
    lens = calibration.rig[eye].camera.with_focal_error(result.corrections.get("focal_error", 0.0))
    lens = replace(lens, model="plumb_bob", distortion=()) if undistorted else lens
    return (calibration.sensors["lidar"].pose.inverse() @ result.pose).apply(RAYS), lens.project(RAYS)


def opencv_pixels(points, transform, k, d, fisheye=False):
    transform, project = np.array(transform), (cv2.fisheye if fisheye else cv2).projectPoints
    turn = cv2.Rodrigues(transform[:3, :3].copy())[0]
    return project(points[None], turn, transform[:3, 3].copy(), np.array(k), np.array(d))[0].reshape(-1, 2)


def matrix(xyz, turn):
    """The turn is a quaternion, or roll, pitch and yaw about the fixed axes."""
    turn, out = np.array(turn, float), np.eye(4)
    out[:3, :3] = (
        Rotation.from_quat(turn) if len(turn) == 4 else Rotation.from_euler("xyz", turn)
    ).as_matrix()
    out[:3, 3] = np.array(xyz, float)
    return out


def in_root(edges, frame):
    """`edges` is (parent, matrix) by child."""
    return in_root(edges, edges[frame][0]) @ edges[frame][1] if frame in edges else np.eye(4)


def assert_tf_gives_the_overlay(calibration, edges, eye=EYE):
    edges = {
        child: (each.parent, each.pose.as_matrix()) for child, each in calibration.tree.links.items()
    } | edges
    transform = np.linalg.inv(in_root(edges, eye)) @ in_root(edges, "lidar")
    points, pixels = overlay(calibration)
    k = [[918.0, 0, 630], [0, 928.2, 350], [0, 0, 1]]
    assert np.abs(opencv_pixels(points, transform, k, LENSES["radtan"].distortion) - pixels).max() < 1e-3


def urdf_edges(text):
    edges = {}
    for joint in ElementTree.fromstring(text.encode()).findall("joint"):
        origin = {} if joint.find("origin") is None else joint.find("origin").attrib
        pose = matrix(*(origin.get(key, "0 0 0").split() for key in ("xyz", "rpy")))
        edges[joint.find("child").get("link")] = joint.find("parent").get("link"), pose
    return edges


def launch_edges(text):
    edges = {}
    for node in ElementTree.fromstring(text.encode()):
        assert re.fullmatch(r"[A-Za-z]\w*", node.get("name"))
        assert "$" not in re.sub(r"\\.", "", node.get("args"))
        words = shlex.split(re.sub(r"\\(.)", r"\1", node.get("args")))
        flags = dict(zip(words[::2], words[1::2], strict=True))
        pose = matrix([flags[f"--{a}"] for a in "xyz"], [flags[f"--q{a}"] for a in "xyzw"])
        edges[flags["--child-frame-id"]] = flags["--frame-id"], pose
    return edges


def autoware_edges(*texts):
    return {
        child: (parent, matrix([x[a] for a in "xyz"], [x["roll"], x["pitch"], x["yaw"]]))
        for text in texts
        for parent, children in yaml.safe_load(text).items()
        for child, x in children.items()
    }


def only_text(calibration, format):
    (text,) = export_calibration(calibration, format).files.values()
    return text


DRIVERS = [
    Link(BODY, EYE, Pose(T_LINK_OPTICAL.rotation, np.array([0, 0.015, 0]))),
    Link("os", "lidar", MOUNT),
]
MOUNTS = [MOUNT, *(Pose.from_rpy([0.1, 0, 0], [0.3, sign * np.pi / 2, 1.0]) for sign in (1, -1)), Pose()]


@pytest.mark.parametrize("reference", ["lidar", EYE])
@pytest.mark.parametrize("lens", LENSES)
def test_matrices_go_both_ways_and_give_the_overlay(lens, reference):
    calibration = rig(LENSES[lens], reference=reference)
    sensors = yaml.safe_load(only_text(calibration, "matrix"))["sensors"]
    (other,) = calibration.others
    there, back = sensors[other]["sensor_to_reference"], sensors[other]["reference_to_sensor"]
    assert (there["from"], there["into"], back["from"], back["into"]) == (other, reference, reference, other)
    assert there["equation"] == f"p[{reference}] = T p[{other}]"
    assert np.allclose(np.array(there["T"]) @ back["T"], np.eye(4))
    inner, projection = sensors[EYE]["intrinsics"], sensors[EYE]["projections"]["lidar"]
    assert np.allclose(projection["T"], (back if other == EYE else there)["T"])
    points, pixels = overlay(calibration)
    transform = np.array(inner["R"]) @ projection["T"][:3]
    assert (
        np.abs(opencv_pixels(points, transform, inner["K"], inner["D"], lens == "fisheye") - pixels).max()
        < 1e-6
    )
    flat = np.column_stack([points, np.ones(len(points))]) @ np.transpose(projection["P"])
    assert np.abs(flat[:, :2] / flat[:, 2:] - overlay(calibration, undistorted=True)[1]).max() < 1e-6


def test_the_body_frame_is_given_apart_from_the_optical_one():
    entry = yaml.safe_load(only_text(rig(), "matrix"))["sensors"][EYE]
    assert np.allclose(entry["body_to_reference"]["T"], MOUNT.as_matrix())
    assert np.allclose(np.array(entry["sensor_to_reference"]["T"])[:3, 2], MOUNT.rotation[:, 0])


@pytest.mark.parametrize("lens", LENSES)
def test_kitti_gives_the_overlay(lens):
    calibration = rig(LENSES[lens])
    made = export_calibration(calibration, "kitti")
    single, velo, cam = (
        {line.split(":")[0]: np.array(line.split(" ")[1:], float) for line in made.files[name].splitlines()}
        for name in ("calib.txt", "calib_velo_to_cam.txt", "calib_cam_to_cam.txt")
    )
    assert list(single) == ["P0", "P1", "P2", "P3", "R0_rect", "Tr_velo_to_cam", "Tr_imu_to_velo", "Tr"]
    points, flat = overlay(calibration, undistorted=True)
    raw = np.column_stack([velo["R"].reshape(3, 3), velo["T"]])
    for p, r, t in [
        (single["P2"], single["R0_rect"], single["Tr_velo_to_cam"]),
        (cam["P_rect_02"], cam["R_rect_00"], raw),
    ]:
        found = opencv_pixels(points, r.reshape(3, 3) @ t.reshape(3, 4), p.reshape(3, 4)[:, :3], np.zeros(4))
        assert np.abs(found - flat).max() < 1e-6 and not p[3::4].any()
    said = " ".join(made.notes)
    assert ("undistort" in said) == (lens != "rectified") and "-12.0 ms" in said and "1.0200 times" in said
    assert ("cannot hold" in said) == (lens in ("rational", "fisheye"))
    assert ("D_02" in cam) == (lens in ("radtan", "k3"))
    if "D_02" in cam:
        found = opencv_pixels(points, raw, cam["K_02"].reshape(3, 3), cam["D_02"])
        assert np.abs(found - overlay(calibration)[1]).max() < 1e-6


@pytest.mark.parametrize("reference", ["lidar", EYE])
@pytest.mark.parametrize(
    ("lens", "within"), [("radtan", 1e-6), ("fisheye", 1e-6), ("rectified", 1e-6), ("k3", 0.1)]
)
def test_kalibr_gives_the_overlay(lens, within, reference):
    calibration = rig(LENSES[lens], reference=reference)
    calibration = with_sensor(calibration, "second", SensorResult("good", MOUNT), LENSES["rectified"])
    made = export_calibration(calibration, "kalibr")
    chain = yaml.safe_load(made.files["camchain.yaml"])
    assert list(chain) == ["cam0", "cam1"] and ("refitted" in " ".join(made.notes)) == (lens == "k3")
    first = chain["cam0"]["T_cam_imu"]
    assert np.allclose(np.array(chain["cam1"]["T_cn_cnm1"]) @ first, chain["cam1"]["T_cam_imu"])
    assert chain["cam0"]["timeshift_cam_imu"] == -0.012  # t_imu = t_cam + shift
    for entry in chain.values():
        fx, fy, cx, cy = entry["intrinsics"]
        points, pixels = overlay(calibration, entry["frame_id"])
        k, fisheye = [[fx, 0, cx], [0, fy, cy], [0, 0, 1]], entry["distortion_model"] == "equidistant"
        assert len(entry["distortion_coeffs"]) == 4
        found = opencv_pixels(points, entry["T_cam_imu"], k, entry["distortion_coeffs"], fisheye)
        assert np.abs(found - pixels).max() < within


def test_kalibr_holds_a_real_imu_where_there_is_one():
    calibration = with_sensor(rig(), "imu", SensorResult("good", MOUNT, time_offset=0.004))
    calibration.rig["imu"] = replace(calibration.rig["imu"], kind="imu")
    made = export_calibration(calibration, "kalibr")
    entry = yaml.safe_load(made.files["camchain.yaml"])["cam0"]
    assert entry["imu_frame_id"] == "imu" and entry["timeshift_cam_imu"] == pytest.approx(-0.016)
    assert np.allclose(entry["T_cam_imu"], calibration.between(EYE, "imu").as_matrix(), atol=1e-6)
    assert list(made.left_out) == ["lidar"] and "place of the IMU" not in " ".join(made.notes)


def test_kalibr_says_what_it_cannot_hold():
    with pytest.raises(InputError, match="px off the lens"):
        export_calibration(rig(LENSES["rational"]), "kalibr")
    made = export_calibration(with_sensor(rig(), "rear", SensorResult("good", MOUNT)), "kalibr")
    assert list(made.left_out) == ["rear"]


@pytest.mark.parametrize("mount", MOUNTS)
@pytest.mark.parametrize("reference", ["lidar", EYE])
@pytest.mark.parametrize(("format", "read"), [("launch", launch_edges), ("urdf", urdf_edges)])
def test_new_links_give_the_overlay_and_no_second_parent(format, read, reference, mount):
    for tree in ([], DRIVERS):
        calibration = rig(mount=mount, tree=tree, reference=reference)
        edges = read(only_text(calibration, format))
        assert len(edges) == 1 and not edges.keys() & calibration.tree.links.keys()
        assert_tf_gives_the_overlay(calibration, edges)


def test_a_sensor_that_the_robot_places_gets_a_new_origin_or_another_name():
    calibration = rig(tree=[*DRIVERS, Link("base_link", "os", MOUNT), Link("base_link", BODY, Pose())])
    edges = urdf_edges(only_text(calibration, "urdf"))
    assert {child: parent for child, (parent, _) in edges.items()} == {BODY: "base_link"}
    assert_tf_gives_the_overlay(calibration, edges)
    made = export_calibration(calibration, "launch")
    edges = launch_edges(made.files["calibration.launch.xml"])
    assert list(edges) == [f"{EYE}_calibrated"] and f"from base_link to {BODY}" in made.notes[0]
    assert_tf_gives_the_overlay(calibration, edges, f"{EYE}_calibrated")


@pytest.mark.parametrize("mount", MOUNTS)
@pytest.mark.parametrize("reference", ["lidar", EYE])
def test_autoware_places_the_camera_link_in_the_kit(mount, reference):
    calibration = rig(mount=mount, reference=reference)
    edges = autoware_edges(only_text(calibration, "autoware"))
    assert {child: parent for child, (parent, _) in edges.items()} == dict.fromkeys(
        ["lidar", "lidar_base_link", BODY], "sensor_kit_base_link"
    )
    assert_tf_gives_the_overlay(
        calibration, edges | {EYE: (BODY, matrix([0] * 3, [-np.pi / 2, 0, -np.pi / 2]))}
    )


@pytest.mark.parametrize("parent", ["sensor_kit_base_link", "base_link"])
def test_autoware_keeps_the_recorded_kit(parent):
    tree = [
        Link("base_link", "sensor_kit_base_link", MOUNT),
        Link(parent, "velodyne_top_base_link", MOUNT),
        Link("velodyne_top_base_link", "lidar", Pose(translation=np.array([0, 0, 0.04]))),
        Link("sensor_kit_base_link", BODY, Pose()),
        DRIVERS[0],
    ]
    for reference, mount in [("lidar", BODY), (EYE, "velodyne_top_base_link")]:
        calibration = rig(tree=tree, reference=reference)
        files = export_calibration(calibration, "autoware").files
        edges = autoware_edges(*files.values())
        changed = [
            k for k, (_, x) in edges.items() if not np.allclose(x, calibration.tree.links[k].pose.as_matrix())
        ]
        assert changed == [mount]
        assert ("sensors_calibration.yaml" in files) == (parent == "base_link" and reference == EYE)
        assert_tf_gives_the_overlay(calibration, edges)


@pytest.mark.parametrize(
    "name", ["a b", "$(command 'echo x')", 'x"/><y z="&', "it's \\$(env X) \\", "../../up", "é: #"]
)
def test_names_stay_text(name):
    calibration = with_sensor(rig(eye=name), "rear", SensorResult("good", MOUNT))
    assert set(launch_edges(only_text(calibration, "launch"))) == {name, "rear"}
    assert name in yaml.safe_load(only_text(calibration, "matrix"))["sensors"]
    assert yaml.safe_load(only_text(calibration, "kalibr"))["cam0"]["frame_id"] == name
    assert f"{name}_link" in autoware_edges(only_text(calibration, "autoware"))
    files = export_calibration(calibration, "kitti").files
    assert len(files) == 8 and all(re.fullmatch(r"\w+/\w+\.txt", each) for each in files)
    if "$(" in name:
        with pytest.raises(InputError, match="xacro would run"):
            only_text(calibration, "urdf")
    else:
        assert name in urdf_edges(only_text(calibration, "urdf"))


@pytest.mark.parametrize("name", ["--ros-args", "__node:=x", "a\nb", "\x1b[2J"])
def test_names_that_cannot_stay_text_are_refused(name):
    with pytest.raises(InputError, match=r"option|control character"):
        export_calibration(rig(eye=name), "launch")


@pytest.fixture
def command(tmp_path, capsys):
    def run(calibration, *arguments):
        (tmp_path / "calibration.yaml").write_text(calibration_yaml(calibration))
        return main(["export", str(tmp_path), *map(str, arguments)]), *capsys.readouterr()

    return run


@pytest.mark.parametrize("format", FORMATS)
def test_only_good_poses_go_out_unless_asked(command, tmp_path, format):
    calibration = with_sensor(rig(), "shaky", SensorResult("weak", MOUNT), PLAIN)
    calibration = with_sensor(calibration, "lost", SensorResult("failed"), PLAIN)
    assert command(rig(), "--format", format, "--out", tmp_path / "good")[0] == 0
    for flags in ([], ["--weak"]):
        out = tmp_path / f"out{len(flags)}"
        status, _, said = command(calibration, "--format", format, "--out", out, *flags)
        written = " ".join(f"{path.relative_to(out)} {path.read_text()}" for path in out.rglob("*.*"))
        assert status == 3 and "Left out lost" in said and "lost" not in written
        assert ("shaky" in written) == bool(flags) != ("Left out shaky" in said)


def test_nothing_is_written_with_no_good_pose(command, tmp_path):
    calibration = with_sensor(rig(), EYE, SensorResult("weak", MOUNT), PLAIN)
    status, _, said = command(calibration, "--format", "launch", "--out", tmp_path / "x.xml")
    assert status == 3 and "--weak" in said and not (tmp_path / "x.xml").exists()


def test_a_file_written_by_hand_serves_where_no_intrinsics_are_needed(command):
    bare = Calibration("/lidar", {f"/{EYE}": rig().sensors[EYE]})
    status, out, _ = command(bare, "--format", "launch")
    assert status == 0
    assert_tf_gives_the_overlay(rig(), launch_edges(out))
    status, _, said = command(bare, "--format", "kalibr")
    assert status == 2 and "needs intrinsics" in said


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--format kiti", "did you mean 'kitti'"),
        ("--format kitti", "give a folder"),
        ("--format kitti --out one.txt", "must be a folder"),
        ("--format matrix --out calibration.yaml", "the calibration itself"),
        ("--format matrix --urdf calibration.yaml", "goes with --format urdf"),
        ("--format urdf --urdf none.urdf", "cannot read"),
        ("--format urdf --urdf calibration.yaml", "not valid XML"),
    ],
)
def test_bad_usage_gets_one_line_and_writes_nothing(command, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    status, out, said = command(rig(), *arguments.split())
    assert (status, out, said.count("\n")) == (2, "", 1) and words in said
    assert [each.name for each in tmp_path.iterdir()] == ["calibration.yaml"]
