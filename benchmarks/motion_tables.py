"""Liao's Tables I and II: the initialisation with and without filtering, and refined on vertical lines.

python benchmarks/motion_tables.py INPUT TRUTH.yaml      as from `extrinsic-calib simulate --method motion`
"""

import os
import sys
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from extrinsic_calib.estimation.problem import State
from extrinsic_calib.estimation.timing import timeline
from extrinsic_calib.geometry.vectors import dot, norm
from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.methods import method_for
from extrinsic_calib.methods.targetless.keyframes import choose_keyframes
from extrinsic_calib.methods.targetless.line_factor import LineFactor
from extrinsic_calib.methods.targetless.local_map import LocalMap
from extrinsic_calib.methods.targetless.sensor_data import CameraData, ImageKeyframe
from extrinsic_calib.methods.targetless.terms import OFFSET, POSE
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.odometry.hand_eye import hand_eye, same_angles
from extrinsic_calib.pipeline.detection import detect_all
from extrinsic_calib.pipeline.solve import solve

GATE, HUBER = 15.0, 3.0  # pixels; the second is the paper's M


def on_vertical_lines(lines, state, huber):
    """As in the paper, each line takes the nearest like line segment, and only the translation is refined."""
    pose, edges, focal = state.poses[POSE], lines.project(state), lines.camera.focal
    jacobian, residuals = [], []
    for index in np.flatnonzero(np.abs(edges.across @ pose.rotation[2]) < 0.2):
        line_segments, ray = lines.line_segments[lines.keyframe[index]], edges.ray[index]
        alike = (np.abs(line_segments.normal @ edges.across[index]) > 0.98) & (
            norm(line_segments.middle - ray) < line_segments.half_length + GATE / focal
        )
        apart = np.where(alike, line_segments.normal @ ray * focal, np.inf)
        if abs(apart[nearest := np.abs(apart).argmin()]) < GATE:
            jacobian.append(-pose.rotation @ line_segments.normal[nearest] * focal / edges.range[index])
            residuals.append(apart[nearest])
    jacobian, residuals, shift = np.array(jacobian), np.array(residuals), np.zeros(3)
    for _ in range(20):
        weighted = jacobian.T * np.minimum(1, huber / (np.abs(residuals + dot(jacobian, shift)) + 1e-9))
        shift = -np.linalg.solve(weighted @ jacobian, weighted @ residuals)
    return replace(pose, translation=pose.translation + shift)


truth = read_calibration(Path(sys.argv[2]))
((frame, true),), settings = truth.others.items(), Settings(method="motion", reference=truth.reference)
observed = detect_all(method_for(settings), open_recording(Path(sys.argv[1]), settings), settings, 2)[0]
series, camera = observed.by_sensor(), observed.sensors[frame].camera
times = timeline(series, truth.reference).times
local_map = LocalMap(
    observed.sensors[truth.reference], series[truth.reference], times[truth.reference], False
)
sensor_data = CameraData([ImageKeyframe(each, camera) for each in series[frame]], times[frame])
whole = solve(method_for(settings), observed, settings).sensors[frame]
# The paper's sensors are synchronised, so the clock offset is taken as known.
keyframes = choose_keyframes(local_map, sensor_data.instants, whole.time_offset)
motions = sensor_data.relative_motions(keyframes)
lidar = local_map.trajectory.between(motions.starts + keyframes.offset, motions.ends + keyframes.offset)
alike = same_angles(lidar, motions.poses)
first = hand_eye(lidar[alike], motions.poses[alike], False).pose
errors = dict.fromkeys([*sensor_data.priors(settings, True), *local_map.priors(settings)], 0.0)
state = State({POSE: first}, {OFFSET: keyframes.offset, **errors}, np.zeros((0, 6)))
lines = LineFactor(
    keyframes,
    [sensor_data.images[index].line_segments for index in keyframes.chosen],
    sensor_data.errors,
    state,
    0.01,
    7000,
)
rows = {
    "no filtering": hand_eye(lidar, motions.poses, False).pose,
    f"filtering ({alike.sum()} of {len(alike)} pairs)": first,
    "vertical lines, least squares": on_vertical_lines(lines, state, np.inf),
    "vertical lines, Huber": on_vertical_lines(lines, state, HUBER),
    "the whole method": whole.pose,
}
for name, pose in rows.items():
    shift, turn = pose.distance_to(true.pose)
    print(f"{name:32} {1000 * shift:6.1f} mm {np.degrees(turn):6.3f}°")
