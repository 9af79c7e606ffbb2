"""The motion and refine methods, on rendered recordings."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from helpers import EYE, assert_close, assert_right, distance, run, solve
from jacobians import assert_derivatives

from extrinsic_calib.estimation.problem import State
from extrinsic_calib.estimation.timing import timeline
from extrinsic_calib.geometry.lens_errors import image_grid, pixels_apart, with_errors
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.io.files.calibration import calibration_yaml, read_calibration
from extrinsic_calib.io.files.initial_poses import tree_of
from extrinsic_calib.io.files.observations import observation_lines, read_observations
from extrinsic_calib.methods.targetless import optimiser, terms
from extrinsic_calib.methods.targetless.keyframes import choose_keyframes
from extrinsic_calib.methods.targetless.line_factor import LineFactor
from extrinsic_calib.methods.targetless.local_map import LocalMap
from extrinsic_calib.methods.targetless.sensor_data import CameraData, ImageKeyframe, LidarData
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.model.initial import known_errors, notes_on_lenses
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.model.targetless_table import COLUMNS, TRACK, of_role
from extrinsic_calib.monitor.check import answers_for, for_check
from extrinsic_calib.sim.detection import detect
from extrinsic_calib.sim.knocks import mislabelled, turned
from extrinsic_calib.sim.moving_scenarios import (
    SMALL_LENS,
    camera_at,
    car_in_a_street,
    carried_in_a_workshop,
    lidar_at,
    off_by,
    roughly_known_car,
    stills,
)
from extrinsic_calib.sim.recorder import record
from extrinsic_calib.sim.scenarios import LENS, at

READOUT, REAR_BIAS = -0.03, 0.02
WRONG_LENS = with_errors(SMALL_LENS, np.array([0.015, 0, 0.012, -0.01, 0.015, 0, 0, 0, 0]))


def observations_of(scenario):
    return detect(scenario, Settings(method="motion"), np.random.default_rng(0)), scenario.truth


def calibrate(observed, initial=None, reference="lidar", **settings):
    """`initial` is a calibration, or poses on the LiDAR by frame."""
    method = "refine" if initial else "motion"
    tree = (
        tree_of(initial)
        if isinstance(initial, Calibration)
        else FrameTree({frame: Link("lidar", frame, pose) for frame, pose in (initial or {}).items()})
    )
    return solve(
        replace(observed, method=method, initial=tree),
        Settings(method=method, reference=reference, **settings),
    )


def only(observed, *frames):
    sensors = {frame: observed.sensors[frame] for frame in frames}
    return replace(
        observed, sensors=sensors, observations=[o for o in observed.observations if o.frame in frames]
    )


def misses(pose, lens, true):
    """How far a pose and a lens put points 4 m away from where they are seen, in pixels."""
    pixels = image_grid(SMALL_LENS, 0.7)
    points = (pose.inverse() @ true).apply(4 * SMALL_LENS.unproject(pixels))
    return np.sqrt(np.mean((lens.project(points) - pixels) ** 2) * 2)


@pytest.fixture(scope="module")
def carried():
    scenario = carried_in_a_workshop(0, 8)
    (lidar, camera), rear = scenario.sensors, lidar_at(at(-0.8, 0.5, 0.3, 170, 10, 120), "rear", 0.03)
    sensors = [lidar, replace(camera, readout=READOUT), replace(rear, bias=REAR_BIAS)]
    return observations_of(replace(scenario, sensors=sensors))


@pytest.fixture(scope="module")
def flawed(carried):
    """A camera with wrong intrinsics, and what motion makes of it. It has no lines, which saves time."""
    observed = mislabelled(only(carried[0], "lidar", EYE), EYE, WRONG_LENS)
    tracks = [replace(each, table=of_role(each.table, TRACK)) for each in observed.of(EYE)]
    observed = replace(observed, observations=[*observed.of("lidar"), *tracks])
    return observed, calibrate(observed)


@pytest.fixture(scope="module")
def still_views():
    scenario = carried_in_a_workshop(0)
    lidar, camera = scenario.sensors
    sharp = (
        replace(lidar, elevations_deg=tuple(np.linspace(-22, 15, 64)), columns=1200),
        replace(camera, camera=LENS),
    )
    return observations_of(stills(replace(scenario, sensors=sharp), 6))


def test_a_carried_rig_needs_no_initial_pose_and_any_sensor_can_be_the_reference(carried):
    observed, truth = carried
    found = calibrate(observed, reference=EYE)
    back = truth.sensors[EYE]
    in_camera = {
        frame: replace(
            each, pose=back.pose.inverse() @ each.pose, time_offset=each.time_offset - back.time_offset
        )
        for frame, each in truth.sensors.items()
    }
    assert_right(found, replace(truth, reference=EYE, sensors=in_camera), 20, 0.2, 0.003)
    assert_close(
        found.sensors["lidar"].pose.inverse() @ found.sensors["rear"].pose,
        truth.sensors["rear"].pose,
        4,
        0.04,
    )
    eye, lidar, rear = (found.sensors[frame] for frame in (EYE, "lidar", "rear"))
    assert pixels_apart(SMALL_LENS, eye.camera) < 1 and eye.projection.partner == "lidar"
    assert eye.readout == pytest.approx(READOUT, abs=0.003) and lidar.camera is None
    assert [each.corrections["range_bias"] for each in (lidar, rear)] == pytest.approx(
        [0, REAR_BIAS], abs=0.006
    )


def test_wrong_intrinsics_are_corrected(carried, flawed):
    found, eye = flawed[1], flawed[1].sensors[EYE]
    assert_right(found, replace(carried[1], sensors={EYE: carried[1].sensors[EYE]}), 20, 0.2, 0.003)
    true = carried[1].sensors[EYE].pose
    assert misses(true, WRONG_LENS, true) > 4 and misses(eye.pose, eye.camera, true) < 0.6
    assert eye.corrections["focal_error"] == pytest.approx(1 / 1.015 - 1, abs=0.002)
    assert eye.readout == pytest.approx(READOUT, abs=3 * eye.readout_sigma) and eye.readout_sigma < 0.002


def test_kept_intrinsics_get_a_pose_that_makes_up_for_them(carried, flawed):
    found, true = calibrate(*flawed, keep_intrinsics=True).sensors[EYE], carried[1].sensors[EYE].pose
    assert found.camera is None and not found.corrections and not found.kept
    assert misses(found.pose, WRONG_LENS, true) < misses(true, WRONG_LENS, true) / 2
    assert np.all(np.abs(found.pose.change_to(true)) < 4 * found.sigmas)


def test_a_fisheye_labelled_as_a_pinhole_is_named_and_not_good(carried):
    # The same rays through a fisheye, whose pixels are then read as those of a pinhole.
    observed, fisheye = (
        only(carried[0], "lidar", EYE),
        replace(SMALL_LENS, model="equidistant", distortion=()),
    )
    observed.sensors[EYE] = observed.sensors[EYE].with_lens(fisheye)
    found = calibrate(mislabelled(observed, EYE, replace(SMALL_LENS, distortion=()))).sensors[EYE]
    assert found.verdict == "weak" and "looks like a fisheye" in " ".join(found.advice)


def test_refining_a_result_leaves_its_pose_and_lens_also_from_saved_observations(flawed, tmp_path):
    (observed, first), path = flawed, tmp_path / "observations.jsonl"
    path.write_text("".join(observation_lines(replace(observed, method="refine", initial=tree_of(first)))))
    saved = read_observations(path)
    assert saved.initial.errors == tree_of(first).errors
    again = solve(saved, Settings(method="refine"))
    found, before = again.sensors[EYE], first.sensors[EYE]
    assert again.sensors["lidar"].corrections == pytest.approx(first.sensors["lidar"].corrections)
    assert len(found.kept) == 6 and found.camera == before.camera and found.verdict == "good"
    assert found.corrections == pytest.approx(before.corrections)
    assert_close(found.pose, before.pose, 1e-6, 1e-6)


def test_a_true_pose_is_not_kept_at_the_price_of_a_wrong_lens(carried, flawed):
    true = carried[1].sensors[EYE].pose
    found = calibrate(flawed[0], {EYE: true}).sensors[EYE]
    assert 0 < len(found.kept) < 6 and misses(found.pose, found.camera, true) < 0.6


def test_check_judges_a_pose_with_the_lens_that_it_goes_with(flawed):
    (observed, first), (method, settings) = flawed, for_check(Settings())
    pose = first.sensors[EYE].pose @ at(0, 0, 0, pitch=0.7)  # which a free principal point could take up
    knocked = replace(tree_of(first), links={EYE: Link("lidar", EYE, pose)})
    for initial, word in ((tree_of(first), "right"), (knocked, "wrong")):
        found = method.solve(replace(observed, initial=initial), "lidar", settings)
        assert answers_for(initial, found, settings)[EYE][0] == word


def test_intrinsics_that_changed_since_the_initial_calibration_are_the_newer(flawed):
    initial, sensor, lens = tree_of(flawed[1]), flawed[0].sensors[EYE], flawed[1].lens(EYE)
    assert known_errors(initial, sensor).lens == lens and not notes_on_lenses(initial, [sensor])
    for given, is_noted in ((lens, False), (LENS, True), (replace(WRONG_LENS, distortion=()), True)):
        assert known_errors(initial, sensor.with_lens(given)).lens is None
        assert bool(notes_on_lenses(initial, [sensor.with_lens(given)])) == is_noted


def test_a_car_gets_its_heights_from_the_scene_with_a_late_camera_facing_backwards():
    scenario = car_in_a_street(0, 8)
    others = (
        camera_at(at(-1, 0, 1.4, 180, 5, 150), lag=0.3),
        lidar_at(at(2, 0.5, 0.8, 0, 10, -40), "bumper", -0.2),
    )
    observed, truth = observations_of(replace(scenario, sensors=[scenario.sensors[0], *others]))
    found = calibrate(observed)
    assert_right(found, truth, 40, 0.15, 0.004)
    assert found.sensors[EYE].coverage["turned_axes"] == 1
    advice = " ".join(calibrate(only(observed, "lidar", EYE), translation_limit=0.002).sensors[EYE].advice)
    assert "Drive through more bends" in advice and "tilt" not in advice.lower()


def test_a_wide_search_that_finds_only_the_ground_is_not_believed(monkeypatch):
    observed, truth = observations_of(car_in_a_street(3, 5))
    true = truth.sensors[EYE].pose
    monkeypatch.setattr(optimiser, "scene_hypotheses", lambda *_: ([true.moved(3.0 * np.eye(6)[0])], 0.3))
    found = calibrate(observed).sensors[EYE]
    assert_close(found.pose, true, 100, 0.3)


def test_refine_places_several_cameras_and_lidars_at_once(carried, rng):
    observed, truth = carried
    second = replace(observed.sensors[EYE], frame="second_camera")
    seen = [*observed.observations, *(replace(each, frame="second_camera") for each in observed.of(EYE))]
    truth = replace(truth, sensors={**truth.sensors, "second_camera": truth.sensors[EYE]})
    initial = {frame: off_by(each.pose, 0.1, 2, rng) for frame, each in truth.others.items()}
    found = calibrate(
        replace(observed, sensors={**observed.sensors, "second_camera": second}, observations=seen), initial
    )
    assert_right(found, truth, 30, 0.25, 0.004)


def test_a_camera_that_turned_meanwhile_is_not_good(carried):
    found = calibrate(turned(only(carried[0], "lidar", EYE), [EYE], lambda t: 1.2 * (t > 4))).sensors[EYE]
    assert found.verdict == "weak" and "no sensor moved" in " ".join(found.advice)


def test_images_of_other_views_are_not_good(still_views):
    observed, truth = still_views
    shots, true = observed.of(EYE), truth.sensors[EYE].pose
    mixed = [replace(each, table=shots[index - 3].table) for index, each in enumerate(shots)]
    found = calibrate(replace(observed, observations=[*observed.of("lidar"), *mixed]), {EYE: true}).sensors[
        EYE
    ]
    assert found.verdict == "weak" and np.all(np.abs(found.pose.change_to(true)) < 3 * found.sigmas)


def test_a_few_still_views_improve_a_pose_that_is_far_off(still_views, rng):
    observed, truth = still_views
    found = calibrate(observed, {EYE: off_by(truth.sensors[EYE].pose, 0.3, 5, rng)})
    assert_right(found, truth, 45, 0.4)
    assert found.sensors[EYE].time_offset_sigma is None


def test_axes_that_were_right_are_kept_and_named(still_views):
    observed, truth = still_views
    initial = truth.sensors[EYE].pose.moved(np.array([0, 0, 0, 0, 0, 0.04]))
    found = calibrate(observed, {EYE: initial}).sensors[EYE]
    change = dict(zip(("x", "y", "z", "rx", "ry", "rz"), initial.change_to(found.pose), strict=True))
    assert len(found.kept) >= 3 and all(abs(change[axis]) < 5e-4 for axis in found.kept)
    assert change["rz"] == pytest.approx(-0.04, abs=0.005) and "Kept as given" in found.advice[-1]


def test_one_view_corrects_the_turn_and_keeps_the_position(still_views, rng):
    observed, truth = still_views
    true, errors = truth.sensors[EYE].pose, []
    for view in range(5):
        one, initial = (
            replace(observed, observations=[observed.of(f)[view] for f in observed.sensors]),
            off_by(true, 0.05, 3, rng),
        )
        found = calibrate(one, {EYE: initial}).sensors[EYE]
        assert found.verdict == "weak" and np.allclose(found.pose.translation, initial.translation)
        assert np.all(np.abs(found.pose.change_to(true)) < 4 * found.sigmas)
        errors.append(distance(found.pose, true)[1])
    assert np.median(errors) < 1


def test_the_solver_node_refines_the_pose_on_tf(still_views, robot, rng):
    (observed, truth), listener = still_views, robot.listener()
    true = truth.sensors[EYE].pose
    robot.publish_static(Link("base_link", "lidar", Pose()), Link("lidar", EYE, off_by(true, 0.1, 2, rng)))
    robot.start("solver", method="refine")
    robot.send(observed, columns=COLUMNS)
    robot.holds(len(observed.observations))
    robot.wait(lambda: robot.call("save").success and listener.lookup("lidar", f"{EYE}_calibrated"))
    assert_close(listener.lookup("lidar", f"{EYE}_calibrated"), true, 60, 0.5)
    assert len(read_observations(robot.out / "observations.jsonl").initial.links) == 2


@pytest.mark.parametrize("count", [0, 1, 2, 3, 6])
def test_the_first_moments_of_a_live_run_are_never_good(carried, count):
    observed, truth = carried
    first = sorted(only(observed, "lidar", EYE).observations, key=lambda each: each.received)[:count]
    for initial in (None, {EYE: truth.sensors[EYE].pose}):
        assert calibrate(replace(observed, observations=first), initial).sensors[EYE].verdict != "good"


def test_what_is_missing_is_named(still_views):
    observed, _ = still_views
    assert "Record while moving" in calibrate(observed).sensors[EYE].advice[0]
    assert "No pose is given" in calibrate(observed, {"other": Pose()}).sensors[EYE].advice[0]
    for frame, words in ((EYE, "no features or lines"), ("lidar", "too few returns")):
        empty = [replace(o, table=o.table[:0]) if o.frame == frame else o for o in observed.observations]
        assert words in calibrate(replace(observed, observations=empty)).sensors[EYE].advice[0]


@pytest.mark.parametrize("factor", ["features", "lines", "cloud"])
def test_each_factor_predicts_what_matching_again_gives(carried, factor):
    """A wrong Jacobian would show as a wrong step back from a state that was moved."""
    observed, truth = carried
    series, frame = observed.by_sensor(), "rear" if factor == "cloud" else EYE
    line, true = timeline(series, "lidar"), truth.sensors[frame]
    sensor_data = (
        LidarData(LocalMap(observed.sensors[frame], series[frame], line.times[frame], False))
        if factor == "cloud"
        else CameraData(
            [ImageKeyframe(o, observed.sensors[EYE].camera) for o in series[EYE]], line.times[EYE]
        )
    )
    keyframes = choose_keyframes(
        LocalMap(observed.sensors["lidar"], series["lidar"], line.times["lidar"], False),
        sensor_data.instants,
        true.time_offset,
    )
    errors = {**sensor_data.priors(Settings(), True), **keyframes.local_map.priors(Settings())}
    scalars = dict.fromkeys([*errors, terms.SCALE_ERROR, *terms.SWELL, *terms.DRIFT], 0.0)
    scalars["readout", EYE] = READOUT
    state = State(
        {terms.POSE: true.pose},
        {**scalars, terms.OFFSET: true.time_offset},
        np.zeros((len(keyframes.folds), 6)),
    )
    matcher = sensor_data.factor(keyframes, 3000)
    if factor == "lines":
        matcher = LineFactor(
            keyframes,
            [sensor_data.images[i].line_segments for i in keyframes.chosen],
            sensor_data.errors,
            state,
            0,
            3000,
        )
        matcher.is_final = True
    for term in matcher.terms(state, 0.0, True):
        assert_derivatives(term, state)

    def step(moved, key, column):
        found = [each for each in matcher.terms(moved, 0.05, True) if key in getattr(each, "by_shared", ())]
        jacobian = np.concatenate([each.by_shared[key][:, 0, column] / each.sigmas for each in found])
        return (
            jacobian
            @ np.concatenate([each.residuals / each.sigmas for each in found])
            / (jacobian @ jacobian)
        )

    for column, size in enumerate(np.repeat([2e-3, 5e-4], 3)):
        ends = [
            replace(state, poses={terms.POSE: true.pose.moved(sign * size * np.eye(6)[column])})
            for sign in (1, -1)
        ]
        assert step(ends[0], terms.POSE, column) - step(ends[1], terms.POSE, column) == pytest.approx(
            2 * size, rel=0.3
        )
    for key, size in {terms.OFFSET: 2e-3, **{key: each.sigma / 5 for key, each in errors.items()}}.items():
        ends = [
            replace(state, scalars={**state.scalars, key: state.scalars[key] + by}) for by in (size, -size)
        ]
        assert step(ends[0], key, 0) - step(ends[1], key, 0) == pytest.approx(2 * size, rel=0.3), key


def test_the_commands_refine_a_bags_tf_and_check_the_result(tmp_path):
    scenario, bag, out = roughly_known_car(2, 7), tmp_path / "bag", tmp_path / "out"
    record(scenario, bag)
    done = run("calibrate", bag, "--method", "refine", "--focal-tolerance", 0, "--out", out)
    assert done.returncode == 0, done.stdout + done.stderr
    found = read_calibration(out / "calibration.yaml")
    assert_right(found, scenario.truth, 60, 0.2, 0.01)
    assert len(list((out / "overlays").glob("*.png"))) >= 3
    assert run("solve", out, "--out", tmp_path / "again").returncode == 0
    assert_close(
        read_calibration(tmp_path / "again/calibration.yaml").sensors[EYE].pose,
        found.sensors[EYE].pose,
        0.5,
        0.005,
    )

    truth = tmp_path / "truth.yaml"
    truth.write_text(calibration_yaml(scenario.truth))
    for flags, status, word in (([], 3, "wrong"), (["--initial", truth], 0, "right")):
        done = run("check", bag, *flags)
        assert (done.returncode, done.stdout.split(".")[0]) == (status, f"{EYE}: {word}")

    truth.write_text(yaml.safe_dump({"reference_frame": "velodyne", "sensors": {}}))
    for command, words in (
        (["calibrate", bag, "--method", "refine", "--initial", truth], "has no pose between any two of"),
        (["calibrate", bag, "--method", "motion", "--initial", truth], "--initial is for refine"),
        (["calibrate", bag, "--method", "monitor"], "extrinsic-calib monitor"),
    ):
        done = run(*command, "--out", tmp_path / "none")
        assert done.returncode == 2 and words in done.stderr and not (tmp_path / "none").exists()
