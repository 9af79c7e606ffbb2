"""What report.html says. test/browser has what it does."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest
from results import COVARIANCE, MARKUP, MOUNT, mixed_result, pictures

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.io.files.calibration import parse_calibration
from extrinsic_calib.model.report_data import HeldOutResiduals
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.report import uncertainty
from extrinsic_calib.report.page import charts, report_html
from extrinsic_calib.sim.scenarios import LENS


def words(page):
    body = re.sub(r"<svg.*?</svg>|<script.*", " ", page.partition("<body>")[2], flags=re.S)
    return " ".join(html.unescape(re.sub(r"<.*?>", "", body, flags=re.S)).split())


@pytest.mark.parametrize(
    ("frames", "headline"),
    [
        ("eye", "The calibration is good, and ready to use."),
        ("laser", "The calibration is weak: do not rely on it yet."),
        ("rear", "The calibration failed: no sensor could be placed."),
        ("eye laser rear", "The calibration is not complete: 1 good, 1 weak and 1 failed."),
    ],
)
def test_the_verdict_comes_first(frames, headline):
    whole = mixed_result()
    part = replace(whole, sensors={each: whole.sensors[each] for each in ["lidar", *frames.split()]})
    assert words(report_html(part, Settings())).startswith(headline)


def test_poses_go_both_ways_and_the_earlier_one_is_compared():
    page = report_html(mixed_result(), Settings())
    assert "p[lidar] = R p[eye] + t" in page and "p[eye] = R p[lidar] + t" in page
    there, back = (
        np.array(each.split(), float).reshape(3, 4) for each in re.findall(r'"matrix">(.*?)<', page, re.S)[:2]
    )
    assert np.allclose(there, MOUNT.as_matrix()[:3], atol=1e-6)
    assert np.allclose(back, np.linalg.inv(MOUNT.as_matrix())[:3], atol=1e-6)
    assert "It is 50.0 mm and 0.573° from its earlier pose." in words(page)
    assert "Add -12.0 ± 0.4 ms" in words(page)


@pytest.mark.parametrize("other", ["lidar", "laser"])
def test_millimetres_and_pixels_are_the_scatter_of_projected_points(rng, other):
    calibration = mixed_result()
    said = next(each for each in uncertainty.point_uncertainties(calibration, "eye") if each.frame == other)
    source = calibration.sensors[other]
    draws = [rng.multivariate_normal(np.zeros(6), each, 1500) for each in (COVARIANCE, source.covariance)]
    for distance, metres, pixels in zip((5, 20), said.metres, said.pixels, strict=True):
        point = (source.pose.inverse() @ MOUNT).apply(np.array([0, 0, distance]))
        seen = np.array(
            [
                (MOUNT.moved(a).inverse() @ source.pose.moved(b)).apply(point)
                for a, b in zip(*draws, strict=True)
            ]
        )
        for value, sample in ((metres, seen), (pixels, LENS.project(seen))):
            assert value == pytest.approx(np.sqrt(np.linalg.eigvalsh(np.cov(sample.T))[-1]), rel=0.06)


def test_a_residual_is_drawn_at_its_time_its_range_and_its_pixel():
    spots = np.array([[0, 0, 2.0], [1, 0, 4], [0, 1, 8]])
    residuals = HeldOutResiduals(np.array([5.0, 5.5, 15]), spots, np.array([[0.001], [-0.002], [0.004]]))
    expected = ([0, 0.5, 10], [1, 2, 4]), (np.linalg.norm(spots, axis=1), [1, 2, 4]), LENS.project(spots).T
    for chart, values in zip(
        charts.of_residuals(residuals, mixed_result().rig["eye"], LENS), expected, strict=True
    ):
        dots = np.array(re.findall(r"M(\S+) (\S+?)h0", chart.dots), float).T
        for axis, places, true in zip((chart.x, chart.y), dots, values, strict=True):
            ticks, labels = np.array(sorted(axis.ticks), float).T
            read = np.polyval(np.polyfit(ticks, labels, 1), places)
            assert np.allclose(np.sort(read), np.sort(true), atol=0.002 * abs(axis.last - axis.first))


def test_names_stay_text_and_nothing_is_fetched():
    page = report_html(mixed_result(MARKUP), Settings(), pictures(MARKUP))
    assert f"{MARKUP} is good." in words(page) and "<img src=x" not in page and page.count("</script>") == 1
    assert {each[0] for each in re.findall(r'(?:src|href)="(.*?)"', page)} == {"d", "#"}


def test_a_file_written_by_hand_has_a_report():
    pose = "{translation: {x: 0, y: 0, z: 0}, rotation: {x: 0, y: 0, z: 0, w: 1}}"
    calibration = parse_calibration(f"reference_frame: a\nsensors: {{b: {pose}}}", "")
    assert calibration.sensors["b"].pose.distance_to(Pose()) == (0, 0)
    page = report_html(calibration, Settings())
    assert "p[a] = R p[b] + t" in page and "Uncertainty" not in page and "nan" not in words(page)
