"""Times the whole command and each stage, beside two baselines on one core.

The floor reads the bag with rosbags and decodes its images to grey, and does nothing else. The stock
baseline also gives every image to OpenCV's own detector; it ignores the range sensors and solves nothing.
The stages run one after another in this process, where only the targetless solve and the overlays use a
second thread. Each CASE is a command on a bag of JPEG or PNG images, in quotes:

    python benchmarks/speed.py "calibrate BAG --method corner" "monitor BAG"

With none, it simulates a recording for each method.
"""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import cv2
import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore
from running import COMMAND, whole_command

from extrinsic_calib.cli.main import given_settings, parser
from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.methods import method_for
from extrinsic_calib.pipeline.detection import detect_all
from extrinsic_calib.pipeline.run import run_method
from extrinsic_calib.program import keep_freed_memory
from extrinsic_calib.report import output
from extrinsic_calib.report.excerpts import excerpts_of
from extrinsic_calib.report.pictures import overlays
from extrinsic_calib.report.table import aligned
from extrinsic_calib.sim.examples import EXAMPLES
from extrinsic_calib.sim.recorder import record


def stock_detector(settings):
    lines, last = cv2.createLineSegmentDetector(), []

    def circles(grey):
        sizes = {"minRadius": 10, "maxRadius": len(grey) // 5}
        cv2.HoughCircles(cv2.medianBlur(grey, 5), cv2.HOUGH_GRADIENT, 1, len(grey) / 8, param2=30, **sizes)

    def board(grey):
        found, corners = cv2.findChessboardCorners(grey, tuple(map(int, settings.board.split("x"))))
        if found:
            cv2.cornerSubPix(grey, corners, (5, 5), (-1, -1), (3, 30, 0.01))

    def features_and_lines(grey):
        if last and last[0].shape == grey.shape and last[1] is not None:
            cv2.calcOpticalFlowPyrLK(last[0], grey, last[1], None)
        last[:] = grey, cv2.goodFeaturesToTrack(grey, 300, 0.01, 10)
        lines.detect(grey)

    by_method = {"sphere": circles, "board": board, "wall": board, "corner": lines.detect}
    return by_method.get(settings.method, features_and_lines)


def one_pass(bag, detector=lambda grey: None):
    """The seconds that it took, and that the bag lasts."""
    store, started = get_typestore(Stores.LATEST), time.monotonic()
    with AnyReader([bag], default_typestore=store) as reader:
        for connection, _, raw in reader.messages():
            if connection.msgtype == "sensor_msgs/msg/CompressedImage":
                detector(cv2.imdecode(reader.deserialize(raw, connection.msgtype).data, cv2.IMREAD_GRAYSCALE))
        return time.monotonic() - started, reader.duration / 1e9


def stages(bag, settings):
    """Seconds to open, detect, solve, draw and save. The monitor's own work is not one of these."""
    method, marks = method_for(settings), [time.monotonic()]
    recording = open_recording(bag, settings, method.detectors)
    marks.append(time.monotonic())
    if method.solve is None:
        detect_all(method, recording, settings)
        return np.diff([*marks, time.monotonic()])
    calibration, observed = run_method(
        method, recording, settings, 1, lambda done: done is None and marks.append(time.monotonic())
    )
    marks.append(time.monotonic())
    pictures = overlays(recording, observed, calibration, method)
    excerpts = excerpts_of(recording, calibration, method)
    marks.append(time.monotonic())
    with tempfile.TemporaryDirectory() as out:
        output.save(calibration, observed, replace(settings, out=out), pictures, excerpts)
        return np.diff([*marks, time.monotonic()])


def measure(words, repeats, with_stock):
    arguments = parser().parse_args(words)
    settings, (bag,) = load_settings(arguments.config, given_settings(arguments)), arguments.input
    settings = replace(settings, method=settings.method or words[0])
    _, memory, good = whole_command(words)  # which also brings the bag into the page cache
    rounds = [(*one_pass(bag), whole_command(words, with_memory=False)[0]) for _ in range(repeats)]
    floor, length, whole = np.median(rounds, 0)
    stock = one_pass(bag, stock_detector(settings))[0] if with_stock else np.nan
    parts = stages(bag, settings)
    ratios = [f"{each / floor:.2f}" for each in (whole, stock, *parts)]
    figures = f"{floor:.2f}", *ratios, *"-" * (5 - len(parts)), f"{length / whole:.1f}", f"{memory:.0f}"
    return settings.method, "good" if good else "not good", *figures


def seconds_of(command):
    times = []
    for _ in range(9):
        started = time.monotonic()
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        times.append(time.monotonic() - started)
    return np.median(times)


def main():
    options = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    options.add_argument("cases", nargs="*", metavar="CASE")
    options.add_argument("--repeats", type=int, default=3, help="of the floor and the whole command")
    options.add_argument("--no-stock", action="store_true", help="leave out the slowest part")
    arguments = options.parse_args()
    keep_freed_memory()
    cv2.setNumThreads(1)
    rows = [
        [
            "method",
            "verdict",
            "floor s",
            "whole",
            "stock",
            "open",
            "detect",
            "solve",
            "draw",
            "save",
            "x real time",
            "peak MB",
        ]
    ]
    with tempfile.TemporaryDirectory() as scratch:
        cases = [shlex.split(each) for each in arguments.cases]
        for method, (build, seconds, flags) in {} if cases else EXAMPLES.items():
            record(build(0, seconds), Path(scratch, method))
            cases.append(["calibrate", f"{scratch}/{method}", "--method", method, *flags.split()])
        rows += [measure(words, arguments.repeats, not arguments.no_stock) for words in cases]
    print("From whole to save, in times the floor.", *aligned(rows, left=2), sep="\n")
    asked, bare = seconds_of([*COMMAND, "--help"]), seconds_of([sys.executable, "-c", ""])
    print(f"--help takes {asked:.3f} s, {asked / bare:.1f} times a Python that does nothing.")


if __name__ == "__main__":
    main()
