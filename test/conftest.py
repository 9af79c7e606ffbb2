import os
import signal
import socket
from contextlib import suppress
from importlib.util import find_spec

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# No test may send DDS traffic beyond this computer, or meet a robot's.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"

import numpy as np
import pytest

from extrinsic_calib.program import keep_freed_memory
from extrinsic_calib.sim.recorder import record
from extrinsic_calib.sim.scenarios import ball_in_a_workshop

keep_freed_memory()

CLAIM = socket.socket(socket.AF_UNIX)  # its name keeps other workers and runs out of this one's DDS domain
for offset in range(40):
    os.environ["ROS_DOMAIN_ID"] = str(20 + (os.getpid() + offset) % 40)
    with suppress(OSError):
        CLAIM.bind(f"\0extrinsic_calib_domain_{os.environ['ROS_DOMAIN_ID']}")
        break


def pytest_configure():
    """Under nohup or in the background, the programs that tests start would ignore the tests' signals."""
    for each in (signal.SIGHUP, signal.SIGINT):
        if signal.getsignal(each) is signal.SIG_IGN:
            signal.signal(each, lambda *_: None)  # unlike SIG_IGN, a handler is not inherited


def pytest_report_header():
    if find_spec("rclpy") is None:
        return "no ROS"
    from extrinsic_calib.ros.compat import UPSTREAM

    return ", ".join(f"{name}: {'upstream' if real else 'stand-in'}" for name, real in UPSTREAM.items())


def pytest_itemcollected(item):
    if "robot" in item.fixturenames:
        item.add_marker("ros")


@pytest.fixture
def robot(tmp_path):
    from robot import Robot

    with Robot(tmp_path) as running:
        yield running


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def workshop_bag(tmp_path_factory):
    """A rendered recording, and its truth."""
    scenario, path = ball_in_a_workshop(seed=1), tmp_path_factory.mktemp("workshop") / "bag"
    record(scenario, path)
    return path, scenario.truth
