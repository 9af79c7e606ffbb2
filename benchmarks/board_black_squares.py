"""Judges poses of a range finder whose ranges jump on black squares, by a fact that no fit uses.

Under the true pose, the returns that jump are those that land on black. Give the recording, the folder
of a `calibrate --method board` run on it, and any other calibration.yaml files to compare.
"""

import argparse
from pathlib import Path

import numpy as np

from extrinsic_calib.estimation.checkerboard.rig import gather
from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.io.files.observations import read_observations
from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.perception.checkerboard.layout import pattern_of
from extrinsic_calib.report.table import aligned

JUMP = 0.025  # metres


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("input", type=Path)
    parser.add_argument("result", type=Path)
    parser.add_argument("others", type=Path, nargs="*")
    arguments = parser.parse_args()
    settings = load_settings(arguments.result / "settings.yaml", {})
    observed = read_observations(arguments.result / "observations.jsonl")
    rig = gather(observed, settings.reference, pattern_of(settings), settings)
    (camera, track), (laser,) = *rig.tracks.items(), rig.patches
    scans = [entry.load() for entry in open_recording(arguments.input, settings).read([laser])]
    scans = [min(scans, key=lambda scan: abs(scan.stamp - stamp)).points for stamp in track.stamp]
    rows = [("calibration", "jumps", "of those, on black")]
    for path in (arguments.result / "calibration.yaml", *arguments.others):
        sensors, on_black = read_calibration(path).sensors, []
        for index, points in enumerate(scans):
            pose = (sensors[camera].pose @ track.poses.one(index)).inverse() @ sensors[laser].pose
            on_board = pose.apply(points)
            jumped = (np.abs(on_board[:, 0]) < rig.pattern.half[0]) & (np.abs(on_board[:, 2]) < 0.1)
            jumped &= np.abs(on_board[:, 2] - np.median(on_board[jumped, 2])) > JUMP
            rays = on_board[jumped] - pose.translation
            hits = (pose.translation - rays * pose.translation[2] / rays[:, 2:])[:, :2]
            squares = np.floor((hits + rig.pattern.half) / rig.pattern.square)
            on_black += list((squares.sum(1) % 2 == 0) & (np.abs(hits) < rig.pattern.half).all(1))
        rows.append((str(path), str(len(on_black)), f"{100 * np.mean(on_black):.1f} %"))
    print(*aligned(rows, left=1), sep="\n")


if __name__ == "__main__":
    main()
