import cv2
import numpy as np
import pytest

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.fits import align, sphere_through, spread_of
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.geometry.vectors import frame_about, unit

MODELS = [
    ("plumb_bob", (-0.28, 0.09, 0.002, -0.001, -0.01)),
    ("rational_polynomial", (0.5, -0.1, 0.001, 0.002, 0.01, 0.8, 0.02, -0.01)),
    ("equidistant", (-0.03, 0.01, -0.004, 0.001)),
]


def random_pose(rng):
    return Pose().moved(rng.normal(size=6))


def test_a_pose_maps_child_points_into_the_parent():
    pose = Pose.from_rpy([1, 2, 3], [0, 0, np.pi / 2])
    assert pose.apply(np.array([1.0, 0, 0])) == pytest.approx([1, 3, 3])


def test_poses_compose_and_invert(rng):
    a, b, points = random_pose(rng), random_pose(rng), rng.normal(size=(5, 3))
    assert (a @ b).apply(points) == pytest.approx(a.apply(b.apply(points)))
    assert a.inverse().apply(a.apply(points)) == pytest.approx(points)


def test_a_change_is_along_the_parents_axes(rng):
    pose, change = random_pose(rng), np.array([0.1, 0, 0, 0, 0, 0.2])
    moved = pose.moved(change)
    assert moved.translation - pose.translation == pytest.approx([0.1, 0, 0])
    assert moved.rotation[2] == pytest.approx(pose.rotation[2])
    assert pose.change_to(moved) == pytest.approx(change)


@pytest.mark.parametrize(
    "pose", [T_LINK_OPTICAL, T_LINK_OPTICAL.inverse(), Pose.from_rpy([0, 0, 0], [3, 1, -2])]
)
def test_angles_and_quaternions_round_trip_even_at_gimbal_lock(pose):
    assert Pose.from_rpy([0, 0, 0], pose.as_rpy()).rotation == pytest.approx(pose.rotation)
    assert Pose.from_quaternion([0, 0, 0], pose.as_quaternion()).rotation == pytest.approx(pose.rotation)


@pytest.mark.parametrize(("model", "distortion"), MODELS)
def test_projection_agrees_with_opencv_and_inverts(model, distortion, rng):
    camera = Camera(1280, 720, 700.0, 710.0, 630.0, 370.0, model, distortion)
    points = rng.uniform([-1.4, -0.9, 2], [1.4, 0.9, 4], (200, 3))
    matrix, zero = np.array([[700, 0, 630], [0, 710, 370], [0, 0, 1.0]]), np.zeros(3)
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    expected = project(points[None], zero, zero, matrix, np.array(distortion))[0].reshape(-1, 2)
    assert camera.project(points) == pytest.approx(expected, abs=1e-6)
    assert camera.unproject(expected) == pytest.approx(unit(points), abs=1e-8)


def test_a_fisheye_sees_behind_its_own_plane():
    camera, ray = Camera(1400, 1400, 380.0, 380.0, 700, 700, "equidistant"), unit(np.array([[1, 0, -0.1]]))
    assert camera.unproject(camera.project(ray)) == pytest.approx(ray)


def test_points_behind_or_past_the_fold_of_a_lens_have_no_pixel():
    camera = Camera(640, 480, 500.0, 500.0, 320, 240, distortion=(-0.3, 0, 0, 0, 0))
    assert np.isnan(camera.project(np.array([[0, 0, -1.0], [1.8, 0, 1.0]]))).all()


@pytest.mark.parametrize(
    ("change", "words"),
    [({"fx": 0}, "zero"), ({"cx": np.nan}, "not a number"), ({"model": "plumbob"}, "plumb_bob"),
     ({"distortion": (0.1,) * 15}, "15 coefficients")],
)  # fmt: skip
def test_impossible_intrinsics_are_refused(change, words):
    with pytest.raises(InputError, match=words):
        Camera(**{"width": 640, "height": 480, "fx": 500, "fy": 500, "cx": 320, "cy": 240, **change})


def test_alignment_of_flat_points_is_never_a_reflection(rng):
    for _ in range(10):
        pose, points = random_pose(rng), rng.normal(size=(3, 3))
        rotation, translation = align(points, pose.apply(points))
        assert rotation == pytest.approx(pose.rotation)
        assert translation == pytest.approx(pose.translation)


def test_a_sphere_through_three_points_lies_behind_them(rng):
    centre = np.array([3.0, 1.0, 0.5])
    points = centre + 0.25 * unit(-unit(centre) + 0.4 * rng.normal(size=(3, 3)))
    assert sphere_through(points[None], np.array([0.25]))[0] == pytest.approx(centre)


def test_frames_about_any_direction_are_rotations(rng):
    directions = unit(np.vstack([rng.normal(size=(20, 3)), np.eye(3), -np.eye(3)]))
    frames = frame_about(directions)
    assert frames[:, 2] == pytest.approx(directions)
    assert np.cross(frames[:, 0], frames[:, 1]) == pytest.approx(directions)


def test_the_spread_of_many_clusters_is_their_eigendecomposition(rng):
    clusters = (
        rng.normal(size=(200, 8, 3)) * [0.01, 0.5, 1] @ np.linalg.svd(rng.normal(size=(200, 3, 3)))[0] + 9
    )
    means, variances, axes = spread_of(clusters.T)
    values, vectors = np.linalg.eigh([np.cov(each.T, bias=True) for each in clusters])
    assert np.allclose(means, clusters.mean(1)) and np.allclose(variances, values, atol=1e-9)
    assert np.allclose(np.abs(np.einsum("nij,nij->nj", axes, vectors)), 1)
