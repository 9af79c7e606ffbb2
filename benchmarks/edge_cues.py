"""How far each cue tells a camera's true pose from wrong ones, in still views.

python benchmarks/edge_cues.py [INPUT KNOWN.yaml [--deskewed]]

With no input it renders three scenes. Every figure is in sigmas of what wrong poses score. The first of a
pair is the best that the search finds from a pose that is 10 cm and 2° off. The second is the highest from
four poses that are 17° or 34° off, where there is nothing to find. The mutual information of the LiDAR's
intensity and the image's brightness is not a cue of the product; it is taken at the best of 60 poses near the
true one.
"""

import argparse
import os
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.stats import entropy, rankdata

from extrinsic_calib.estimation.problem import State
from extrinsic_calib.estimation.timing import timeline
from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.methods import method_for
from extrinsic_calib.methods.targetless.edge_score import EdgeScore
from extrinsic_calib.methods.targetless.edge_search import search_edges
from extrinsic_calib.methods.targetless.gradient_factor import GradientFactor
from extrinsic_calib.methods.targetless.keyframes import choose_keyframes
from extrinsic_calib.methods.targetless.line_factor import LineFactor
from extrinsic_calib.methods.targetless.local_map import LocalMap
from extrinsic_calib.methods.targetless.optimiser import INITIAL_POSE_SIGMAS
from extrinsic_calib.methods.targetless.sensor_data import CameraData, ImageKeyframe
from extrinsic_calib.methods.targetless.terms import OFFSET, POSE, SWELL
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.pipeline.detection import detect_all
from extrinsic_calib.sim import moving_scenarios as moving
from extrinsic_calib.sim.recorder import record

BINS = 16


def heights(observed, lidar, frame, pose):
    """Of the search's peak: by lines, and by gradients."""
    series, camera = observed.by_sensor(), observed.sensors[frame].camera
    times = timeline(series, lidar).times
    local_map = LocalMap(observed.sensors[lidar], series[lidar], times[lidar], True)
    data = CameraData([ImageKeyframe(each, camera) for each in series[frame]], times[frame])
    keyframes = choose_keyframes(local_map, data.instants, 0.0)
    errors = [OFFSET, *SWELL, *data.priors(Settings(), False), *local_map.priors(Settings())]
    state = State({POSE: pose}, dict.fromkeys(errors, 0.0), np.zeros((0, 6)))
    images, rest = [data.images[index] for index in keyframes.chosen], (data.errors, state, 0.1, 7000)
    scores = (
        EdgeScore.of_lines(LineFactor(keyframes, [each.line_segments for each in images], *rest), state),
        GradientFactor(keyframes, [each.thumbnail() for each in images], *rest).score(state),
    )
    return [search_edges(each, pose, INITIAL_POSE_SIGMAS).height for each in scores]


def mutual_information(recording, lidar, frame, camera, true, rng):
    """Of equalised values, over the points that are in view at the true pose."""
    views = []
    for cloud, image in zip(*((e.load() for e in recording.read([f])) for f in (lidar, frame)), strict=False):
        seen = np.flatnonzero(camera.contains(camera.project(true.inverse().apply(cloud.points))))
        seen = rng.permutation(seen[cloud.ranges[seen] > 2])[:5000]
        views.append((cloud.points[seen], binned(cloud.intensity[seen]), binned(image.grey)))

    def at(pose):
        joint = np.zeros((BINS, BINS))
        for points, intensity, grey in views:
            pixels = np.nan_to_num(camera.project(pose.inverse().apply(points))).round()
            u, v = pixels.clip(0, np.subtract(grey.shape[::-1], 1)).astype(int).T
            np.add.at(joint, (intensity, grey[v, u]), 1)
        return entropy(joint.sum(0)) + entropy(joint.sum(1)) - entropy(joint.ravel())

    near = [at(moving.off_by(true, 0.03, rng.uniform(0, 0.6), rng)) for _ in range(60)]
    wrong = [at(moving.off_by(true, 0.2, rng.uniform(2, 6), rng)) for _ in range(100)]
    return (max(near) - np.mean(wrong)) / np.std(wrong)


def binned(values):
    return ((rankdata(values, "min") - 1) * BINS // values.size).astype(int).reshape(values.shape)


def measure(name, path, known, deskewed=False):
    settings = Settings(method="refine", reference=known.reference, deskewed=deskewed)
    recording, rng, lidar = open_recording(path, settings), np.random.default_rng(0), known.reference
    observed = detect_all(method_for(settings), recording, settings)[0]
    for frame, true in known.others.items():
        found = heights(observed, lidar, frame, moving.off_by(true.pose, 0.1, 2, rng))
        turns = [np.array([0, 0, 0, 0, 0, each]) for each in (-0.6, -0.3, 0.3, 0.6)]
        chance = np.max([heights(observed, lidar, frame, true.pose.moved(each)) for each in turns], 0)
        shared = mutual_information(recording, lidar, frame, observed.sensors[frame].camera, true.pose, rng)
        pairs = (f"{a:.1f} / {b:.1f}" for a, b in zip(found, chance, strict=True))
        print("{} {}: lines {}; gradients {}; mutual information {:.1f}".format(name, frame, *pairs, shared))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("paths", type=Path, nargs="*", metavar="INPUT KNOWN.yaml")
parser.add_argument("--deskewed", action="store_true")
arguments = parser.parse_args()
if arguments.paths:
    measure("", arguments.paths[0], read_calibration(arguments.paths[1]), arguments.deskewed)
else:
    for build in (moving.car_in_a_street, moving.carried_in_a_workshop, moving.among_boulders):
        with tempfile.TemporaryDirectory() as scratch:
            record(scenario := moving.stills(build(0), 3), Path(scratch, "bag"))
            measure(build.__name__, Path(scratch, "bag"), scenario.truth)
