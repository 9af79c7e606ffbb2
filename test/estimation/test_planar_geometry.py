"""Closed forms and fits behind the board, wall and corner methods, against known answers."""

import numpy as np
import pytest
from helpers import assert_close, lidar, range_finder
from scipy.spatial.transform import Rotation

from extrinsic_calib.estimation.planar.correspondences import Correspondences
from extrinsic_calib.estimation.planar.patches import Patches
from extrinsic_calib.estimation.range_errors import RangeErrors
from extrinsic_calib.geometry import rotations
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.three_point import depths_on_lines
from extrinsic_calib.geometry.vectors import norm, unit
from extrinsic_calib.methods.board import closed_form as on_boards
from extrinsic_calib.methods.wall import closed_form as on_walls
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.measurement import Scan
from extrinsic_calib.perception.planes.cloud_planes import plane_rows
from extrinsic_calib.perception.planes.patch_fit import fit_patches
from extrinsic_calib.perception.planes.scan_segments import segment_rows
from extrinsic_calib.sim.scenarios import at
from extrinsic_calib.sim.world import Box, Cylinder, Room, Scene

MOUNT = T_LINK_OPTICAL.inverse() @ at(0.2, -0.1, 0.15, 170, 8, 25)


def pairs_on(normal, distance, cameras, size=2):
    """Exact patches of one plane of the structure."""
    rays = unit(np.array([[1, 0.2, 0], [1, -0.2, 0], [1, 0, 0.2]])[:size])
    sensors = cameras @ Poses.of(MOUNT)
    ranges = (distance - sensors.translation @ normal)[:, None] / (normal @ sensors.rotation @ rays.T)
    count = np.arange(len(cameras))
    patches = Patches(
        "laser",
        RangeErrors("laser"),
        count,
        count,
        count,
        ranges[..., None] * rays,
        0 * ranges,
        0 * count + 1e-3,
    )
    return Correspondences(patches, cameras, np.zeros((len(count), 6)), count)


def cameras_about(rng, count):
    return Poses.from_change(rng.uniform(-0.4, 0.4, (count, 6)) - [0, 0, 2, 0, 0, 0])


@pytest.mark.parametrize("angle", [0, 1e-9, 0.3, 2.0, 3.0, np.pi - 1e-9, np.pi])
def test_rotations_agree_with_scipy_at_every_angle(angle, rng):
    turns = angle * unit(rng.normal(size=(20, 3)))
    matrices = Rotation.from_rotvec(turns).as_matrix()
    assert rotations.exp(turns) == pytest.approx(matrices, abs=1e-11)
    assert rotations.exp(rotations.log(matrices)) == pytest.approx(matrices, abs=1e-11)
    pose = Pose(matrices[0])
    assert Rotation.from_quat(pose.as_quaternion()).as_matrix() == pytest.approx(matrices[0], abs=1e-11)


def test_the_three_point_problem_finds_depths_of_either_sign(rng):
    directions, depths = unit(rng.normal(size=(50, 3, 3))), rng.uniform(-3, 3, (50, 3))
    found = depths_on_lines(directions, directions * depths[..., None] + 5)
    assert np.nanmin(norm(found - depths[:, None]), 1).max() < 1e-4


def test_three_boards_fix_a_range_finder(rng):
    found = on_boards.from_three_views(
        pairs_on(np.eye(3)[2], 0, cameras_about(rng, 30)), np.arange(30).reshape(10, 3)
    )
    assert np.nanmin(norm(Poses.of(MOUNT).change_to(found)), 1).max() < 1e-5


@pytest.mark.parametrize("size", [2, 3])
def test_five_boards_fix_a_range_sensor_and_the_size_of_the_squares(size, rng):
    exact = pairs_on(np.eye(3)[2], 0, cameras_about(rng, 5), size)
    found, scale = on_boards.from_five_views(
        Correspondences(exact.patches, exact.cameras.scaled(0.8), exact.rates, exact.place)
    )
    assert_close(found.one(0), MOUNT, 1e-4, 1e-5)
    assert scale == pytest.approx(1.25)


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_the_linear_solutions_work_along_any_axis_of_the_board(axis, rng):
    cameras, axes = cameras_about(rng, 6), np.eye(3)
    assert_close(on_walls.from_a_plane(pairs_on(axes[axis], 3, cameras), axis).one(0), MOUNT, 1e-4, 1e-5)
    first, second = (
        pairs_on(unit(axes[axis - 1] + lean * axes[axis - 2]), 3, cameras) for lean in (0.7, -1.2)
    )
    corners = on_walls.corners_of(first.patches, second.patches)
    assert_close(on_walls.from_a_line(cameras, corners, axis).one(0), MOUNT, 1e-4, 1e-5)


@pytest.mark.parametrize("size", [2, 3])
def test_support_points_are_unbiased_and_as_noisy_as_they_claim(size, rng):
    count, plane = 400, np.array([0.3, 0.25, -0.1])[:size]
    rays = unit(np.column_stack([np.ones(150), rng.uniform(-0.4, 0.4, (150, size - 1))]))
    rays = np.tile(rays, (count, 1))
    ranges = 1 / (rays @ plane) + rng.normal(0, 0.05, len(rays))
    rows = fit_patches(rays, ranges, 150 * np.arange(count)).support_rows(None)
    sigmas = (rows[:, :size] @ plane - 1) / norm(plane) / rows[:, table.SIGMA]
    assert abs(sigmas.mean()) < 0.1 and sigmas.std() == pytest.approx(1, abs=0.08)


def walls_of(rows, size):
    """For each patch, how far its support points are from the nearest wall of the room below."""
    gaps = np.abs(np.abs(rows[:, :3]) - (3, 2, 1.3)).reshape(-1, size, 3)
    return gaps.max(1).min(1), gaps.max(1).argmin(1)


ROOM = [Room(at(0, 0, 1.3), (3, 2, 1.3), (0.5,) * 3), Cylinder(at(1.5, 1, 1), (0.08, 0.08, 1), (0.5,) * 3)]


@pytest.mark.parametrize(
    ("noise", "columns", "shuffled"), [(0.005, 1081, False), (0.03, 1081, True), (0.01, 270, False)]
)
def test_a_scan_is_cut_into_its_walls(noise, columns, shuffled, rng):
    scan = range_finder(pose=at(0, 0, 1.3), noise=noise, columns=columns).capture(Scene(ROOM), 0, rng)
    rows = segment_rows(Scan(0, rng.permutation(scan.points)) if shuffled else scan)
    gaps, axes = walls_of(rows, 2)
    assert axes.tolist() in ([1, 0, 1], [1, 0, 0, 1], [1, 0, 1, 1]) and np.all(
        gaps < 4 * rows[::2, table.SIGMA]
    )


def test_a_cloud_gives_its_walls_and_not_the_planes_of_its_scan_lines(rng):
    scene = Scene([*ROOM, Box(at(-2, -1, 0.3), (0.1, 0.1, 0.3), (0.5,) * 3)])
    gaps, axes = walls_of(
        plane_rows(lidar(elevations_deg=tuple(range(-30, 31, 4))).capture(scene, 0, rng)), 3
    )
    assert set(axes) == {0, 1, 2} and np.quantile(gaps, 0.9) < 0.004 and gaps.max() < 0.01
