"""The pieces of the targetless methods, each against a known answer."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from helpers import assert_close

from extrinsic_calib.estimation.mounts import Mount
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.rotations import exp, log
from extrinsic_calib.geometry.vectors import dot, norm, unit
from extrinsic_calib.methods.targetless.camera_detector import CameraDetector
from extrinsic_calib.methods.targetless.lidar_detector import LidarDetector
from extrinsic_calib.methods.targetless.line_factor import LineSegments
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.measurement import Cloud, Image
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.features.tracking import FeatureTracker
from extrinsic_calib.perception.features.two_view import two_view
from extrinsic_calib.perception.lines.cloud_edges import edge_rows
from extrinsic_calib.perception.lines.scan_pattern import point_times
from extrinsic_calib.perception.odometry.hand_eye import hand_eye, same_angles, turned_axes
from extrinsic_calib.perception.odometry.trajectory import Trajectory
from extrinsic_calib.sim.moving_scenarios import lidar_at
from extrinsic_calib.sim.scenarios import at, workshop
from extrinsic_calib.sim.world import Box, Room, Scene

MOUNT = at(0.4, -0.7, 0.5, 170, 20, -100)


def motions(rng, shifts, turns):
    lidar = Poses.from_change(rng.normal(size=(40, 6)) * [*shifts, *turns] + [0.5, 0, 0, 0, 0, 0])
    camera = Poses.of(MOUNT.inverse()) @ lidar @ Poses.of(MOUNT)
    return lidar, Poses(camera.rotation, unit(camera.translation))


def test_on_a_straight_road_the_sway_gives_the_roll(rng):
    found = hand_eye(*motions(rng, [0.1, 0, 0], [0, 0.001, 0.001]), False)
    assert np.degrees(found.pose.distance_to(MOUNT)[1]) < 5 and abs(found.unobservable_axis[0]) > 0.99


def test_motion_about_all_axes_gives_the_whole_pose_without_a_scale(rng):
    assert_close(hand_eye(*motions(rng, [0.3] * 3, [0.2] * 3), False).pose, MOUNT, 0.1, 1e-6)


def test_motion_about_one_axis_gives_all_but_the_height(rng):
    lidar, camera = motions(rng, (0.3, 0.3, 0), (0, 0, 0.3))
    error = hand_eye(lidar, camera, False).pose.change_to(MOUNT)
    assert np.abs(turned_axes(log(lidar.rotation))).round(6).tolist() == [[0, 0, 1]]
    assert norm(error[:2]) < 0.03 and error[2] == pytest.approx(0.5) and norm(error[3:]) < 0.02


def test_motion_with_no_turn_gives_the_rotation_unless_it_is_straight(rng):
    swerving = hand_eye(*motions(rng, (0.3, 0.3, 0), (0, 0, 0)), False)
    assert swerving.unobservable_axis is None and np.allclose(
        swerving.pose.rotation, MOUNT.rotation, atol=1e-6
    )
    assert abs(hand_eye(*motions(rng, (0.1, 0, 0), (0, 0, 0)), False).unobservable_axis[0]) == pytest.approx(
        1
    )


def test_pairs_whose_angles_differ_are_filtered_out(rng):
    lidar, camera = motions(rng, [0.3] * 3, [0.2] * 3)
    camera.rotation[:5] = exp(1.2 * log(camera.rotation[:5]))
    assert np.flatnonzero(~same_angles(lidar, camera)).tolist() == [0, 1, 2, 3, 4]


def test_two_views_give_the_motion_and_drop_what_moved(rng):
    points, motion = rng.uniform([-4, -2, 4], [4, 2, 12], (150, 3)), at(0.2, 0.05, -0.5, 1, 4, -2)
    later = motion.apply(points) + (np.arange(150) < 30)[:, None] * rng.normal(0, 1, (150, 3))
    found = two_view(unit(points), unit(unit(later) + rng.normal(0, 2e-4, (150, 3))), 600)
    assert_close(found.motion, Pose(motion.rotation, unit(motion.translation)), 15, 0.05)
    off_plane = 600 * np.abs(dot(unit(np.cross(motion.translation, motion.apply(points))), unit(later)))
    assert found.inliers[30:].all() and (off_plane > 3).sum() > 20 and not found.inliers[off_plane > 3].any()


def test_a_patch_that_stretches_is_measured_without_bias(rng):
    keyframe = cv2.GaussianBlur(rng.uniform(0, 255, (200, 300)), (0, 0), 2)
    keyframe = cv2.normalize(keyframe, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
    tracker = FeatureTracker(keyframe)
    for zoom in (1.06, 1.12, 1.18):
        warp = np.array([[zoom, 0, 150 * (1 - zoom)], [0, zoom, 100 * (1 - zoom)]])
        tracker.track(cv2.warpAffine(keyframe, warp, (300, 200), flags=cv2.INTER_CUBIC))
    origins, pixels = tracker.refined()
    assert len(pixels) > 60 and np.median(norm(pixels - origins @ warp[:, :2].T - warp[:, 2])) < 0.08


def test_a_line_segment_lies_on_its_edge_with_its_normal_to_the_brighter_side():
    lens, pixels = Camera(200, 150, 200.0, 200.0, 100.0, 75.0), np.full((150, 200), 40, np.uint8)
    pixels[:, 120:] = 200
    rows = CameraDetector(Sensor("c", "camera", "", lens), Settings()).detect(Image(1, lambda _: pixels))
    line_segment = LineSegments.of(rows := table.of_role(rows, table.LINE_SEGMENT))
    assert len(rows) == 1 and line_segment.normal[0, 0] > 0.99
    assert lens.project(line_segment.middle)[0, 0] == pytest.approx(119.5, abs=0.1)


def in_any_order(cloud, order, rng):
    rows = {
        "firing": np.arange(len(cloud.points)),
        "by line": np.argsort(cloud.ring, kind="stable"),
        "shuffled": rng.permutation(len(cloud.points)),
    }[order]
    return Cloud(cloud.stamp, cloud.points[rows], None, cloud.intensity[rows]), rows


@pytest.mark.parametrize("order", ["firing", "by line", "shuffled"])
def test_outlines_paint_and_creases_are_found_with_no_rings_or_times(order, rng):
    pillar, poster = Box(at(3, 0, 0), (0.01, 0.5, 3), (0.5,) * 3), Box(at(0, 5, 0), (1, 0.001, 3), (0.1,) * 3)
    whole = lidar_at(Pose()).capture(Scene([Room(Pose(), (6, 5, 9), (0.5,) * 3), pillar, poster]), 0, rng)
    cloud, rows = in_any_order(whole, order, rng)
    times = point_times(cloud, False, [0.1, 0.02, 0.1, 0.2, 0.1])  # a late stamp, and a lost sweep
    assert np.quantile(np.abs(times + 0.05 - whole.times[rows]), 0.99) < 0.001
    found = edge_rows(cloud, times)
    for role, corner in ((table.OUTLINE, (3, 0.5)), (table.PAINT, (1, 5)), (table.CREASE, (6, 5))):
        residuals = norm(np.abs(table.of_role(found, role)[:, :2]) - corner)
        assert (residuals < 0.07).sum() > 40 and np.mean(residuals < 0.07) > 0.75, role


def test_point_times_are_the_drivers_or_from_azimuth_or_none_once_deskewed(rng):
    cloud = lidar_at(at(0, 0, 1)).capture(Scene(workshop(rng)), 0.0, rng)
    assert point_times(cloud, False, []) is cloud.times and not point_times(cloud, True, []).any()
    assert np.allclose(point_times(replace(cloud, times=None), False, [0.1]), cloud.times - 0.05, atol=0.003)


def test_a_covered_lidar_reports_nothing():
    detector = LidarDetector(Sensor("lidar", "lidar"), Settings())
    assert [len(detector.detect(Cloud(stamp, np.ones((500, 3), np.float32)))) for stamp in (1, 10**8)] == [
        0,
        0,
    ]


def test_a_lost_step_starts_a_new_run():
    instants = np.array([0, 0.1, 0.2, 0.9, 1.0])
    trajectory = Trajectory(instants, np.full(5, 0.1), [at(1, 0, 0)] * 5)
    assert trajectory.run_at(np.array([0.15, 0.5, 0.95, 2])).tolist() == [0, -1, 1, -1]
    assert np.allclose(trajectory.at(np.array([0.15])).translation, [[1.5, 0, 0]])


def test_covariances_follow_poses_through_chains_and_inverses(rng):
    roots, poses = rng.normal(0, 1e-3, (2, 6, 6)), (MOUNT, at(2, 1, -1, 30, 0, 60))
    a, b = (Mount(Placement(pose), root @ root.T) for pose, root in zip(poses, roots, strict=True))
    chained = a.inverse().carrying(b, "middle")
    changes = [
        chained.placement.pose.change_to(poses[0].moved(first).inverse() @ poses[1].moved(second))
        for first, second in [
            *((each, 0 * each) for each in roots[0].T),
            *((0 * each, each) for each in roots[1].T),
        ]
    ]
    assert np.allclose(chained.covariance, np.transpose(changes) @ changes, atol=3e-7)
