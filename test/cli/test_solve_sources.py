"""`solve` on a bag of the observations topic."""

import bags
import numpy as np
import pytest
from helpers import EYE, SPHERE, assert_close, camera, lidar

from extrinsic_calib.cli.main import main
from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.io.files.observations import sensor_line
from extrinsic_calib.io.messages.observations import label
from extrinsic_calib.methods.sphere.table import COLUMNS
from extrinsic_calib.sim.recorder import cloud_message, header, message
from extrinsic_calib.sim.scenarios import wander
from extrinsic_calib.sim.sphere_detections import sphere_observations

SENSORS = [lidar(), camera()]


def recorded(labelled):
    rng = np.random.default_rng(4)
    observed = sphere_observations(SENSORS, [wander(rng)], 8, rng)
    messages = []
    for each in sorted(observed.observations, key=lambda each: each.received):
        rows = np.ascontiguousarray(each.table, "<f8").view([(name, "<f8") for name in COLUMNS]).ravel()
        cloud = cloud_message(header(each.frame, each.stamp), rows)
        if labelled:
            cloud.fields.append(
                message("sensor_msgs/PointField", label(observed.sensors[each.frame], 0), 0, 7, 1)
            )
        messages.append(("/r1/extrinsic_calib/observations", each.received, cloud))
    descriptions = [message("std_msgs/String", sensor_line(each)) for each in observed.sensors.values()]
    return messages, [("/r1/extrinsic_calib/sensors", messages[-1][1], each) for each in descriptions]


@pytest.mark.parametrize("labelled", [True, False])
def test_a_bag_of_observations_is_solved(tmp_path, labelled):
    observations, descriptions = recorded(labelled)
    bags.write(tmp_path / "bag", observations + ([] if labelled else descriptions))
    assert main(["solve", str(tmp_path / "bag"), *SPHERE, "--out", str(tmp_path / "out")]) in (0, 3)
    found = read_calibration(tmp_path / "out").sensors[EYE].pose
    assert_close(found, SENSORS[0].pose.inverse() @ SENSORS[1].pose, 10, 0.2)


def test_what_cannot_be_solved_is_named(tmp_path, capsys):
    bags.write(tmp_path / "bare", recorded(False)[0])
    bags.write(tmp_path / "raw", bags.rig_messages(2))
    (tmp_path / "empty").mkdir()
    faults = {
        "bare": "record /r1/extrinsic_calib/sensors too",
        "raw": "use `calibrate`",
        "empty": "no journal",
    }
    for name, words in faults.items():
        assert main(["solve", str(tmp_path / name), *SPHERE]) == 2 and words in capsys.readouterr().err
