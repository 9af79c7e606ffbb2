"""The whole `calibrate` command, beside a one-core pass that only reads the recording and decodes it."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cv2

from extrinsic_calib.io.inputs import open_recording
from extrinsic_calib.io.measurements import SECOND, Image
from extrinsic_calib.settings import Settings


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path)
    parser.add_argument("flags", nargs=argparse.REMAINDER, help="for `calibrate`, such as --method corner")
    arguments = parser.parse_args()

    cv2.setNumThreads(1)
    started, arrivals = time.monotonic(), []
    recording = open_recording(arguments.recording, Settings())
    for entry in recording.read(recording.counts):
        measurement = entry.load()
        _ = measurement.grey if isinstance(measurement, Image) else measurement.points
        arrivals.append(entry.received)
    floor, length = time.monotonic() - started, (arrivals[-1] - arrivals[0]) / SECOND

    with tempfile.TemporaryDirectory() as out:
        options = [*arguments.flags, "--out", out]
        started = time.monotonic()
        child = subprocess.Popen(
            [sys.executable, "-m", "extrinsic_calib", "calibrate", arguments.recording, *options]
        )
        usage = os.wait4(child.pid, 0)[2]
        whole = time.monotonic() - started
    print(f"\nfloor {floor:.1f} s; calibrate {whole:.1f} s = {whole / floor:.2f} times the floor")
    print(f"{length / whole:.1f} times real time; largest process {usage.ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
