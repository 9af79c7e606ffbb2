import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest

from extrinsic_calib.sim.recorder import record
from extrinsic_calib.sim.scenarios import ball_in_a_workshop


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def workshop_bag(tmp_path_factory):
    """A rendered recording, and its truth."""
    scenario, path = ball_in_a_workshop(seed=1), tmp_path_factory.mktemp("workshop") / "bag"
    record(scenario, path)
    return path, scenario.truth
