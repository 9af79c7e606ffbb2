"""The solver, on synthetic observations."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_close, camera, chi_squared, lidar, solve, still_at
from jacobians import assert_derivatives

from extrinsic_calib.errors import InputError
from extrinsic_calib.estimation.camera_errors import CameraErrors
from extrinsic_calib.estimation.problem import State
from extrinsic_calib.estimation.range_errors import RangeErrors
from extrinsic_calib.geometry.lens_errors import image_grid
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.methods.sphere.terms import MOVING, RADIUS, STILL, CameraTerm, RangeTerm, SmoothnessTerm
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.scenarios import LENS, Scenario, at, wander
from extrinsic_calib.sim.sensors import EPOCH
from extrinsic_calib.sim.sphere_detections import sphere_observations
from extrinsic_calib.sim.world import Scene

EYE = "camera_optical_frame"
PATH = wander(np.random.default_rng(3))
EXACT = {"focal_tolerance": 0}  # the lens is stated to be exact


def observe(sensors, paths=(PATH,), seconds=15, **options):
    return sphere_observations(sensors, paths, seconds, np.random.default_rng(1), **options)


def calibrate(observed, **options):
    reference = next(iter(observed.sensors))
    return solve(
        observed, Settings(**{"method": "sphere", "radius": 0.25, "reference": reference, **options})
    )


def assert_right(calibration, sensors, millimetres=3, degrees=0.05):
    for frame, true in Scenario(Scene([]), sensors, 0).truth.others.items():
        found = calibration.sensors[frame]
        assert found.verdict == "good", found.advice
        assert_close(found.pose, true.pose, millimetres, degrees)
        assert np.all(np.abs(found.pose.change_to(true.pose)) < 4 * found.sigmas)
        assert found.time_offset == pytest.approx(true.time_offset, abs=0.002)


def with_gap(observed, frame, start, stop):
    def in_gap(each):
        return each.frame == frame and start <= (each.received - EPOCH) / 1e9 < stop

    kept = [replace(each, table=each.table[:0]) if in_gap(each) else each for each in observed.observations]
    return replace(observed, observations=kept)


@pytest.mark.parametrize(
    ("kind", "own"), [("camera", MOVING), ("lidar", MOVING), ("camera", STILL), ("path", MOVING)]
)
def test_jacobians_match_numerical_ones(kind, own, rng):
    sensor = camera() if kind == "camera" else lidar()
    table = np.concatenate([each.table for each in observe([sensor], seconds=0.6).observations])
    parts = table, np.arange(6) // 2, rng.uniform(-0.2, 0.2, 6)
    lens, beams = CameraErrors("s", LENS), RangeErrors("s", (-0.5, 0.5))
    term = {
        "camera": lambda: CameraTerm(lens, *parts),
        "lidar": lambda: RangeTerm(beams, *parts),
        "path": lambda: SmoothnessTerm(3, 0.25, True),
    }[kind]()
    keys = [(name, "s") for name in ("offset", "edge", "lean_x", "lean_y", "swell")]
    keys += [*lens.lens_keys, lens.readout_key, *beams.keys]
    scalars = {RADIUS: 0.26, **{key: rng.normal(0, 0.02) for key in keys}}
    views = np.column_stack([PATH(np.arange(3) / 5), rng.normal(size=(3, 9))])[:, :own]
    state = State({("pose", "s"): sensor.pose.moved(rng.normal(0, 0.02, 6))}, scalars, views)
    assert_derivatives(term, state, 1e-4)


def test_any_mounting_and_late_jittery_clocks_need_no_initial_pose():
    sensors = [
        lidar(pose=at(0, 0, 1.5, 180, 20, 150)),
        lidar("other", at(0.4, -0.5, 1, 30, -80, 10), phase=0.06, lag=0.4),
        camera(pose=at(0, 0.3, 1.2, roll=90), rate=15.0, lag=0.03, jitter=0.003),
        camera("facing", at(8, 0.5, 1.6, yaw=178), phase=0.02, lag=-0.045),
    ]
    calibration = calibrate(observe(sensors, seconds=25), **EXACT)
    assert_right(calibration, sensors)
    for each in calibration.sensors.values():
        assert all(abs(value) < 3 * each.correction_sigmas[name] for name, value in each.corrections.items())


def test_sensors_that_never_see_the_ball_together_are_linked_through_a_third():
    sensors = [camera(), lidar(), camera("late", at(0, -0.3, 1.2))]
    observed = with_gap(with_gap(observe(sensors, seconds=32), EYE, 15, 99), "late_optical_frame", 0, 17)
    assert_right(calibrate(observed), sensors, 4, 0.06)


def test_lidars_alone():
    sensors = [lidar(), lidar("other", at(0.2, 1, 1, yaw=90), phase=0.04)]
    assert_right(calibrate(observe(sensors)), sensors, 4, 0.08)


def test_cameras_alone_take_their_scale_and_its_uncertainty_from_the_radius():
    sensors = [camera(), camera("other", at(0.1, -0.75, 1.2))]
    exact, usual = (calibrate(observe(sensors, seconds=60), radius_tolerance=each) for each in (0, 0.01))
    assert_right(usual, sensors)
    added = usual.sensors["other_optical_frame"].covariance - exact.sensors["other_optical_frame"].covariance
    assert np.sqrt(added[0, 0]) == pytest.approx(0.01, rel=0.25)  # of a baseline of 1 m


def test_still_views_with_a_decoy_and_one_wrong_view():
    sensors = [lidar(rate=0.1), camera(rate=0.1)]
    observed = observe(sensors, [wander(np.random.default_rng(3), 0.17), still_at(5, 1, 0.3)], 140)
    observed.observations[3].table[0, :3] += 0.4
    calibration = calibrate(observed)
    assert_right(calibration, sensors, 10, 0.15)
    assert calibration.sensors[EYE].views == 13 and calibration.sensors[EYE].time_offset_sigma is None


def test_decoys_and_stray_detections_change_nothing(rng):
    sensors = [lidar(), camera()]
    observed = observe(sensors, [still_at(4, 1, 0.3), PATH, still_at(6, -2, 2)])
    for each in observed.observations[::7]:
        each.table[1, :3] += rng.normal(0, 0.5, 3)
    assert_right(calibrate(observed, **EXACT), sensors)


def test_an_error_of_range_is_corrected_and_reported():
    sensors = [lidar(bias=0.04), camera()]
    calibration = calibrate(observe(sensors, seconds=40), **EXACT)
    assert_right(calibration, sensors, 6)
    assert calibration.sensors["lidar"].corrections["range_bias"] == pytest.approx(0.04, abs=0.006)


def test_errors_of_focal_length_and_range_are_told_apart():
    """A lens that is off in one way may be off in others, so the rotation is less sure."""
    sensors = [lidar(bias=0.04), camera(focal_error=0.02)]
    calibration = calibrate(observe(sensors, seconds=40))
    assert_right(calibration, sensors, 6, 0.2)
    assert calibration.sensors[EYE].corrections == {"focal_error": pytest.approx(0.02, abs=0.001)}
    assert calibration.sensors["lidar"].corrections["range_bias"] == pytest.approx(0.04, abs=0.006)


def off_centre(shift):
    """For a rectified image whose principal point is this many focal lengths from the given one."""
    given = replace(LENS, distortion=())
    sensors = [lidar(), camera(camera=given, actual=replace(given, cx=given.cx + shift * given.fx))]
    return calibrate(observe(sensors, seconds=40)).sensors[EYE], sensors


def test_a_rectified_images_principal_point_defines_its_frame():
    found, (scanner, eye) = off_centre(0.008)
    true = scanner.pose.inverse() @ eye.pose
    assert found.verdict == "good" and (found.camera.cx, found.camera.cy) == (LENS.cx, LENS.cy)
    points = true.apply(3 * eye.actual.unproject(pixels := image_grid(LENS, 0.7)))
    assert np.abs(found.camera.project(found.pose.inverse().apply(points)) - pixels).max() < 0.7


def test_a_crop_that_a_rectified_images_intrinsics_leave_out_is_named():
    found = off_centre(0.06)[0]
    assert found.verdict == "weak" and "as after a crop" in " ".join(found.advice)


def test_noise_does_not_pass_for_an_error_of_focal_length():
    observed = observe([camera(rate=30.0), lidar(rate=30.0)], [lambda t: PATH(t / 20)], 30, excess=3)
    found = calibrate(observed).sensors[EYE]
    assert abs(found.corrections["focal_error"]) < found.correction_sigmas["focal_error"]


def test_tolerances_widen_the_covariance():
    observed = observe([lidar(), camera()], seconds=6)
    exact = calibrate(observed, focal_tolerance=0, range_tolerance=0).sensors[EYE]
    assert calibrate(observed).sensors[EYE].sigmas[0] > 2 * exact.sigmas[0]


@pytest.mark.parametrize("given", [0.2, 0.3125])
def test_a_rough_radius_is_measured(given):
    sensors = [lidar(), camera()]
    calibration = calibrate(observe(sensors), radius=given, **EXACT)
    assert_right(calibration, sensors)
    assert calibration.target["radius"] == pytest.approx(0.25, abs=0.001)
    assert f"0.250 m, not {given} m" in calibration.notes[0]


@pytest.mark.parametrize("seconds", [15, 120])
def test_a_ball_on_one_line_is_weak_however_long_it_goes_on(seconds):
    def line(times):
        return np.array([3.5, 0, 1.3]) + np.outer(np.sin(0.7 * times), [0, 1.2, 0])

    result = calibrate(observe([lidar(), camera()], [line], seconds)).sensors[EYE]
    assert result.verdict == "weak" and result.sigmas[4] > 1
    assert "turn about the y axis of lidar is not determined" in " ".join(result.advice)
    assert "up and down" in result.advice[-1]
    assert min(result.sigmas[[0, 2]]) > 1  # it could be anywhere on a circle about the line
    true, pivot = lidar().pose.inverse() @ camera().pose, at(3.5, 0, 0)
    for degrees in (0, 60, -120):
        assert chi_squared(result, pivot @ at(0, 0, 0, pitch=degrees) @ pivot.inverse() @ true) < 22.5


def test_errors_that_last_a_second_are_inside_the_error_bars():
    true, squares = lidar().pose.inverse() @ camera().pose, []
    for rng in map(np.random.default_rng, range(10)):
        observed = sphere_observations([lidar(), camera()], [wander(rng)], 15, rng, memory=1.0)
        squares.append(chi_squared(calibrate(observed).sensors[EYE], true))
    assert 1.5 < np.mean(squares) < 7


def test_few_places_must_meet_half_the_limits():
    observed = observe([lidar(rate=0.1), camera(rate=0.1)], [lambda times: PATH(0.17 * times)], 80)
    sigma = np.sqrt(np.linalg.eigvalsh(calibrate(observed).sensors[EYE].covariance[:3, :3])[-1])
    tight, ample = (
        calibrate(observed, translation_limit=factor * sigma, rotation_limit_deg=1).sensors[EYE]
        for factor in (1.9, 2.1)
    )
    assert (tight.verdict, ample.verdict) == ("weak", "good") and "only 8 places" in tight.advice[0]


def test_a_good_pose_says_when_its_error_could_pass_the_limit():
    observed = observe([lidar(), camera()])
    sure = calibrate(observed, translation_limit=0.05, **EXACT).sensors[EYE]
    sigma = np.sqrt(np.linalg.eigvalsh(sure.covariance[:3, :3])[-1])
    close = calibrate(observed, translation_limit=2 * sigma, **EXACT).sensors[EYE]
    assert (sure.verdict, sure.advice, close.verdict) == ("good", (), "good")
    assert f"could reach {4000 * sigma:.0f} mm" in close.advice[0]


@pytest.mark.parametrize("degrees", [1, 3, 20])
@pytest.mark.parametrize("when", [10, 15])
def test_a_camera_knocked_during_the_recording_is_not_good(degrees, when):
    before = observe([lidar(), camera()], seconds=20)
    after = observe([lidar(), camera(pose=at(0.1, 0.25, 1.2, pitch=degrees / 2, yaw=degrees))], seconds=20)
    pairs = zip(before.observations, after.observations, strict=True)
    mixed = [old if old.received < EPOCH + when * 1e9 else new for old, new in pairs]
    result = calibrate(replace(before, observations=mixed)).sensors[EYE]
    advice = " ".join(result.advice)
    assert result.verdict == ("failed" if "impossibly far off" in advice else "weak")
    assert "no sensor moved" in advice


def test_too_few_views_to_check_are_weak():
    observed = observe([lidar(rate=0.1), camera(rate=0.1)], [wander(np.random.default_rng(3), 0.17)], 40)
    result = calibrate(observed).sensors[EYE]
    assert result.verdict == "weak" and "only 4 distinct places" in " ".join(result.advice)


def test_the_limit_is_the_users_to_set():
    result = calibrate(observe([lidar(), camera()]), translation_limit=0.001).sensors[EYE]
    assert result.verdict == "weak" and "(limit 1 mm)" in result.advice[0]


def test_a_failure_says_whether_the_ball_was_unseen_unmoved_or_unpaired():
    observed = observe([lidar(), camera()])
    for broken, words in [
        (ObservationSet("sphere", observed.sensors), "no data"),
        (with_gap(observed, EYE, 0, 99), "It found no ball in 150 frames"),
        (with_gap(observed, "lidar", 0, 99), "The reference, lidar, found no ball"),
        (observe([lidar(), camera()], [still_at(3, 0, 1)]), "Carry the ball around"),
        (with_gap(with_gap(observed, EYE, 0, 9), "lidar", 6, 99), "never saw the ball at the same time"),
    ]:
        result = calibrate(broken).sensors[EYE]
        assert (result.verdict, result.pose) == ("failed", None) and words in result.advice[0]


def test_a_solve_is_repeatable_and_repeated_observations_add_nothing():
    observed = observe([lidar(), camera()], seconds=6)
    once = calibrate(observed).sensors[EYE]
    twice = calibrate(replace(observed, observations=observed.observations[::-1] * 2)).sensors[EYE]
    assert np.array_equal(once.covariance, twice.covariance)
    assert np.array_equal(once.pose.translation, twice.pose.translation)


def test_the_reference_only_changes_the_frame():
    observed = observe([lidar(), camera()], seconds=8)
    there, back = (
        calibrate(observed, **EXACT).sensors[EYE],
        calibrate(observed, reference=EYE, **EXACT).sensors["lidar"],
    )
    assert_close(there.pose @ back.pose, Pose(), 1, 0.02)


@pytest.mark.parametrize("table", [np.zeros((1, 3)), np.zeros((1, 16)), np.full((1, 16), np.nan)])
def test_impossible_observations_are_refused(table):
    observed = observe([lidar(), camera()], seconds=1)
    observed.observations[0] = replace(observed.observations[0], table=table)
    with pytest.raises(InputError, match="an observation of lidar"):
        calibrate(observed)


def with_a_head(sensors, radius=0.25):
    """The cameras also see a ball of 0.4 times the size, which they put 2.5 times as far away."""
    observed = observe(sensors, (PATH, lambda times: PATH(times) + np.array([0.3, 0.5, 0.4])))

    def change(each):
        if observed.sensors[each.frame].camera is None or len(each.table) < 2:
            return replace(each, table=each.table[:1])
        table = each.table.copy()
        table[1, :3] *= 2.5
        table[:, [0, 1, 2, 4]] *= radius / 0.25
        return replace(each, table=table)

    return observed.changed(change)


@pytest.mark.parametrize("lidars", [0, 1])
def test_two_cameras_do_not_take_the_carriers_head_for_the_ball(lidars):
    sensors = [camera(), camera("other", at(0.1, -0.35, 1.2)), *[lidar()] * lidars]
    assert_right(calibrate(with_a_head(sensors), **EXACT), sensors, 10, 0.1)


def test_with_cameras_alone_a_ball_that_is_no_larger_than_a_head_is_in_doubt():
    observed = with_a_head([camera(), camera("other", at(0.1, -0.35, 1.2))], 0.1)
    assert not calibrate(observed, radius=0.1, **EXACT).is_good
