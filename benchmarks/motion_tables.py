"""Liao's Tables I and II: the first pose with and without filtering, and its refinement on vertical lines.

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
from extrinsic_calib.io.calibration import read_calibration
from extrinsic_calib.io.inputs import open_recording
from extrinsic_calib.methods.detection import detect_all
from extrinsic_calib.methods.solving import solve
from extrinsic_calib.methods.targetless.hand_eye import hand_eye, same_angles
from extrinsic_calib.methods.targetless.lines import Lines
from extrinsic_calib.methods.targetless.passages import choose_passages
from extrinsic_calib.methods.targetless.subjects import CameraSubject, KeyImage
from extrinsic_calib.methods.targetless.survey import Survey
from extrinsic_calib.methods.targetless.terms import BIAS, FOCAL, OFFSET, POSE
from extrinsic_calib.settings import Settings

GATE, HUBER = 15.0, 3.0  # pixels; the second is the paper's M


def on_vertical_lines(lines, state, huber):
    """As in the paper, each line takes the nearest like segment, and only the translation is refined."""
    pose, seen, focal = state.poses[POSE], lines.seen(state), lines.camera.focal
    slopes, misses = [], []
    for index in np.flatnonzero(np.abs(seen.across @ pose.rotation[2]) < 0.2):
        segments, ray = lines.segments[lines.frame[index]], seen.ray[index]
        alike = (np.abs(segments.normal @ seen.across[index]) > 0.98) & (
            norm(segments.middle - ray) < segments.half + GATE / focal
        )
        apart = np.where(alike, segments.normal @ ray * focal, np.inf)
        if abs(apart[nearest := np.abs(apart).argmin()]) < GATE:
            slopes.append(-pose.rotation @ segments.normal[nearest] * focal / seen.range[index])
            misses.append(apart[nearest])
    slopes, misses, shift = np.array(slopes), np.array(misses), np.zeros(3)
    for _ in range(20):
        weighted = slopes.T * np.minimum(1, huber / (np.abs(misses + dot(slopes, shift)) + 1e-9))
        shift = -np.linalg.solve(weighted @ slopes, weighted @ misses)
    return replace(pose, translation=pose.translation + shift)


truth = read_calibration(Path(sys.argv[2]))
((frame, true),), settings = truth.others.items(), Settings(method="motion", reference=truth.reference)
evidence = detect_all(open_recording(Path(sys.argv[1]), settings), settings, 2)[0]
series, camera = evidence.by_sensor(), evidence.sensors[frame].camera
times = timeline(series, truth.reference).times
survey = Survey(series[truth.reference], times[truth.reference], False)
subject = CameraSubject([KeyImage(each, camera) for each in series[frame]], times[frame])
whole = solve(evidence, settings).sensors[frame]
passages = choose_passages(survey, subject.instants, whole.time_offset)  # the paper's sensors are in step
strides = subject.strides(passages)
lidar = survey.trajectory.between(strides.starts + passages.offset, strides.ends + passages.offset)
alike = same_angles(lidar, strides.motions)
first = hand_eye(lidar[alike], strides.motions[alike], False).pose
state = State({POSE: first}, {OFFSET: passages.offset, FOCAL: 0.0, BIAS: 0.0}, np.zeros((0, 6)))
lines = Lines(
    passages, [subject.images[index].segments for index in passages.chosen], camera, state, 0.01, 7000
)
rows = {
    "no filtering": hand_eye(lidar, strides.motions, False).pose,
    f"filtering ({alike.sum()} of {len(alike)} pairs)": first,
    "vertical lines, least squares": on_vertical_lines(lines, state, np.inf),
    "vertical lines, Huber": on_vertical_lines(lines, state, HUBER),
    "the whole method": whole.pose,
}
for name, pose in rows.items():
    shift, turn = pose.distance_to(true.pose)
    print(f"{name:32} {1000 * shift:6.1f} mm {np.degrees(turn):6.3f}°")
