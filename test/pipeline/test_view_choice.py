"""Views that are dropped while a run still gathers."""

import numpy as np
import pytest
from helpers import EYE, camera, lidar, range_finder, solve, until

from extrinsic_calib.errors import InputError
from extrinsic_calib.methods import method_for
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.pipeline.view_choice import ViewChoice, key_of
from extrinsic_calib.sim.board_detections import board_observations
from extrinsic_calib.sim.board_scenarios import BOARD_SETTINGS, held_board, held_poses
from extrinsic_calib.sim.scenarios import at, wander
from extrinsic_calib.sim.sphere_detections import sphere_observations


def dropped(calibration):
    return [view.name for view in calibration.report_data.views if view.is_left_out]


def assert_saved_whole(choice, calibration, observed, settings):
    _, kept, settings = choice.as_saved(calibration, observed, settings)
    again = solve(kept, settings)
    assert all(again.sensors[frame].pose.is_near(each.pose) for frame, each in calibration.sensors.items())


@pytest.mark.slow
def test_a_dropped_view_stays_dropped_when_its_name_changes_and_after_a_restart(tmp_path, rng):
    settings = Settings(method="board", **BOARD_SETTINGS)
    sensors = [camera(rate=5), range_finder(pose=at(0.1, -0.2, 1.32, 180, 1, 40), rate=5, noise=0.004)]
    observed = board_observations(held_board(sensors, held_poses(rng, 10)), settings, rng)
    choice = ViewChoice(method_for(settings), tmp_path, False)
    views = choice.solve(until(observed, 6.9), settings).report_data.views
    assert choice.choose(views, key_of(views[-1]), False) == f"Dropped the view {views[-1].name}."

    resumed = ViewChoice(method_for(settings), tmp_path, True)
    later = resumed.solve(observed, settings)
    assert dropped(later) == [later.report_data.views[len(views) - 1].name] != [views[-1].name]
    assert_saved_whole(resumed, later, observed, settings)
    assert (
        dropped(ViewChoice(method_for(settings), tmp_path, False).solve(until(observed, 6.9), settings)) == []
    )


def test_a_ball_has_stretches_whose_residuals_show_the_bad_one(tmp_path):
    settings, rng = Settings(method="sphere", radius=0.25), np.random.default_rng(4)
    observed = sphere_observations([lidar(rate=4), camera(rate=4)], [wander(rng)], 15, rng)
    for each in observed.of("lidar")[24:36]:
        each.table[:, 2] += 0.015
    choice = ViewChoice(method_for(settings), tmp_path, False)
    whole = choice.solve(observed, settings)
    views = whole.report_data.views
    worst = max(views, key=lambda view: view.outcomes[EYE].metres)
    assert worst.name == "6-9s" and len(views) == 5

    choice.choose(views, key_of(worst), False)
    better = choice.solve(observed, settings)
    assert dropped(better) == ["6-9s"] and better.sensors[EYE].views < whole.sensors[EYE].views
    assert_saved_whole(choice, better, observed, settings)
    assert choice.as_saved(better, observed, settings)[0].notes[-1] == "Dropped on the live page: 6-9s."

    choice.choose(views, key_of(worst), True)
    for view in views[1:]:
        choice.choose(views, key_of(view), False)
    for key, words in ((key_of(views[0]), "the last view"), ("1 lidar", "no such view")):
        with pytest.raises(InputError, match=words):
            choice.choose(views, key, False)
