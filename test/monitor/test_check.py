"""What `check` answers, given a fit."""

import numpy as np
import pytest

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.model.calibration import SensorResult
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.monitor.check import answer

UNITS = np.repeat([1e-3, np.radians(1)], 3)
ON_A_ROAD = (200, 10, 10, 0.03, 0.03, 0.03)  # sigmas; the position along the road is weak


def answered(change, sigmas, verdict="good"):
    found = SensorResult(verdict, Pose().moved(UNITS * change), np.diag((UNITS * sigmas) ** 2))
    return answer(Pose(), found, "lidar", Settings(method="refine"))


def test_it_answers_for_the_axes_that_it_sees_and_names_the_rest():
    word, why = answered((150, 10, 0, 0.05, 0, 0), ON_A_ROAD)
    assert word == "right" and "10 mm and 0.05°" in why and "leaves out its position along x of lidar" in why


@pytest.mark.parametrize("change", [(0, 0, 0, 0, 0.5, 0), (0, 90, 0, 0, 0, 0), (1500, 0, 0, 0, 0, 0)])
def test_what_is_clearly_beyond_the_limits_is_wrong(change):
    assert answered(change, ON_A_ROAD)[0] == "wrong"


def test_a_vague_fit_neither_accuses_nor_gives_figures():
    word, why = answered((100, 0, 0, 1, 0, 0), (200, 200, 200, 0.6, 0.6, 0.6))
    assert word == "cannot tell" and " mm" not in why


def test_a_fit_in_doubt_is_never_right():
    assert answered(np.zeros(6), ON_A_ROAD, "weak")[0] == "cannot tell"
