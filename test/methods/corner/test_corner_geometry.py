"""The minimal solution, and finding a corner's edges in images."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_close, camera

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.geometry.vectors import cross, norm, unit
from extrinsic_calib.methods.corner.detectors import EdgeDetector
from extrinsic_calib.methods.corner.junctions import find_junctions
from extrinsic_calib.methods.corner.minimal import corner_in_camera, finder_in_camera, finder_in_corner
from extrinsic_calib.model.measurement import Image
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.lines.image_fit import ends_of
from extrinsic_calib.sim.corner_scenarios import Corner, corner_poses
from extrinsic_calib.sim.scenarios import at
from extrinsic_calib.sim.world import Cylinder, Scene

EYE = camera(pose=at(0.1, 0.2, -0.1, 10, 5, -8))
FISHEYE = Camera(640, 480, 240.0, 240.0, 318.0, 243.0, "equidistant", (-0.03, 0.01, 0.0, 0.0))


def exact_view(rig):
    """The rays to each edge, and the scan's line on each plane."""
    edges = unit((rig @ EYE.pose).inverse().apply(np.eye(3)[:, None] * [[0.3], [0.9]]))
    lengths = norm(rig.rotation[:, :2])
    return edges, -rig.rotation * [1, 1, 0] / lengths[:, None], rig.translation / lengths


def test_one_corner_and_one_more_line_give_the_exact_pose(rng):
    for first in corner_poses(rng, 10, EYE):
        second = first @ at(0, 0, 0, yaw=12)
        (edges, *lines), (other_edges, *other_lines) = exact_view(first), exact_view(second)
        (axes, vertex), (in_corner, _) = corner_in_camera(edges), finder_in_corner(*lines)
        assert_close(Pose(in_corner.rotation, in_corner.translation), first, 1e-6, 1e-6)
        normals = unit(cross(other_edges[:, 0], other_edges[:, 1]))
        extra = np.abs(normals @ vertex).argmax()
        found = finder_in_camera(
            axes, vertex, in_corner, normals[extra], finder_in_corner(*other_lines)[1][extra]
        )
        assert_close(Pose(found.rotation, found.translation), EYE.pose.inverse(), 1e-5, 1e-6)


def test_a_line_through_the_vertex_gives_the_rotation_but_no_translation(rng):
    edges, *lines = exact_view(corner_poses(rng, 1, EYE)[0])
    in_corner, crossings = finder_in_corner(*lines)
    found = finder_in_camera(*corner_in_camera(edges), in_corner, unit(cross(*edges[0])), crossings[0])
    assert np.isnan(found.translation).all() and found.rotation == pytest.approx(EYE.pose.rotation.T)


def test_lines_that_no_square_corner_could_make_have_no_solution():
    turns = np.radians([0, 60, 200])
    outwards = np.column_stack([np.cos(turns), np.sin(turns), 0 * turns])
    assert np.isnan(corner_in_camera(unit([0, 0, 1] + outwards[:, None] * [[0.1], [0.3]]))[0]).any()
    assert np.isnan(
        finder_in_corner(outwards[[0, 1, 1]] + [[0, 0, 0], [0, 0, 0], [0.2, -0.1, 0]], np.ones(3))[
            0
        ].translation
    ).any()


@pytest.mark.parametrize(
    ("corner", "extra", "options"),
    [
        (Corner(contrast=0.015), [], {}),
        (Corner(), [Cylinder(at(0.2, 0.2, 0.15), (0.14, 0.14, 0.15), (0.2, 0.5, 0.2))], {}),
        (Corner(), [], {"camera": FISHEYE}),
    ],
    ids=["walls four grey levels apart", "hidden vertex", "fisheye"],
)
def test_the_edges_and_the_vertex_are_found_within_half_a_pixel(corner, extra, options, rng):
    sensor = replace(EYE, pose=at(2.6, 2.2, 1.4, 8, 16, 215) @ T_LINK_OPTICAL, **options)
    rows = EdgeDetector(sensor.sensor, Settings()).detect(
        sensor.capture(Scene([*corner.solids, *extra]), 0, rng)
    )
    ends = ends_of(rows[:, :3].reshape(-1, 2, 3))
    axes, vertex = corner_in_camera(ends[find_junctions(ends, 1)[0]])
    true = sensor.pose.inverse()
    assert norm(sensor.camera.project(vertex[None]) - sensor.camera.project(true.translation[None])) < 0.5
    assert len(rows) > 6 and np.linalg.det(axes) > 0
    assert (true.rotation.T @ axes).max(1).min() > np.cos(np.radians(0.4))


def test_once_it_has_seen_enough_motion_it_waits_for_a_rest_but_not_for_ever(rng):
    sensor = replace(EYE, pose=at(2.6, 2.2, 1.4, 8, 16, 215) @ T_LINK_OPTICAL)
    grey, detector = (
        sensor.capture(Scene(Corner().solids), 0, rng).grey,
        EdgeDetector(sensor.sensor, Settings()),
    )
    shifts = [*np.arange(44) % 2, 2, 2, 2, 3, 4, 5, 5, *np.arange(14) % 2]
    images = [
        Image(index * 200_000_000, lambda _, by=by: np.roll(grey, 9 * by, 1))
        for index, by in enumerate(shifts)
    ]
    used = "".join("x" if len(detector.detect(image)) else "." for image in images)
    assert used.startswith("x" * 48 + "..xx" + "." * 8) and used.endswith("xxxx")


@pytest.mark.parametrize("noise", [0, 4])
def test_a_blank_image_has_no_lines(noise, rng):
    grey = rng.normal(120, noise, (500, 800)).astype(np.uint8)
    assert len(EdgeDetector(EYE.sensor, Settings()).detect(Image(1, lambda _: grey))) == 0
