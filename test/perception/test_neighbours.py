"""Edges of clouds whose scan lines cannot be numbered."""

from dataclasses import replace

import numpy as np
import pytest

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import norm, unit
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.measurement import Cloud
from extrinsic_calib.perception.lines.cloud_edges import edge_rows
from extrinsic_calib.sim.moving_scenarios import lidar_at
from extrinsic_calib.sim.scenarios import at
from extrinsic_calib.sim.world import Box, Room, Scene, cast

PANEL, ROOM = Box(at(5, 0, 0), (0.01, 1, 0.6), (0.5,) * 3), Room(Pose(), (9, 8, 9), (0.5,) * 3)


def assert_outlines_are_the_panels(cloud):
    points = table.of_role(edge_rows(cloud, np.zeros(len(cloud.points))), table.OUTLINE)[:, table.XYZ]
    on_panel = np.abs(points[:, 0] - 5) < 0.3
    sides, top = on_panel & (np.abs(np.abs(points[:, 1]) - 1) < 0.1), on_panel & (points[:, 2] > 0.45)
    assert sides.sum() > 15 and top.sum() > 15
    assert np.mean(sides | top | (on_panel & (points[:, 2] < -0.45))) > 0.9


def deskewed_and_shuffled(points, rng):
    """Its scan lines are bent and tilted, and each return is there twice."""
    azimuth = np.arctan2(points[:, 1], points[:, 0])
    points = points + np.outer(np.sin(azimuth), [0.05, 0, 0.02]) + np.outer(points[:, 1], [0, 0, 0.01])
    return Cloud(0, rng.permutation(np.repeat(points, 2, 0)))


def test_a_deskewed_cloud_in_no_order_keeps_its_outlines(rng):
    points = lidar_at(Pose()).capture(Scene([ROOM, PANEL]), 0, rng).points
    assert_outlines_are_the_panels(deskewed_and_shuffled(points, rng))


def test_the_sky_makes_an_outline_but_the_top_of_the_view_does_not(rng):
    points = lidar_at(Pose()).capture(Scene([ROOM, PANEL]), 0, rng).points
    cloud = deskewed_and_shuffled(points[points[:, 0] < 8.9], rng)  # without the wall behind the panel
    rows = table.of_role(edge_rows(cloud, np.zeros(len(cloud.points))), table.OUTLINE)
    assert np.sum((norm(rows[:, table.XYZ]) < 6) & (rows[:, 2] > 0.45)) > 15 and np.all(rows[:, 0] > 4)


@pytest.mark.parametrize("has_lasers", [False, True])
def test_a_sensor_that_scans_no_lines_finds_outlines_whatever_its_ring_says(has_lasers, rng):
    rays = unit(np.column_stack([np.ones(20_000), rng.uniform(-0.5, 0.5, (20_000, 2))]))
    ranges = cast([ROOM, PANEL], np.zeros((1, 3)), rays, np.zeros(1))[0] + rng.normal(0, 0.01, len(rays))
    cloud = Cloud(0, rays * ranges[:, None])
    assert_outlines_are_the_panels(replace(cloud, ring=np.arange(len(rays)) % 6) if has_lasers else cloud)


@pytest.mark.parametrize("points", [[[3, 1, 1]] * 400, np.outer(np.arange(1, 400), [0.1, 0, 0])])
def test_returns_along_one_ray_have_no_edges(points):
    assert not len(edge_rows(Cloud(0, np.array(points, float)), np.zeros(len(points))))
