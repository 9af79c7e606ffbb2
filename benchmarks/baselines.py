"""Times the whole command against another program that does only a part of its work.

    python benchmarks/baselines.py kiss-icp SWEEPS "calibrate FOLDER --method motion --sensors camera0 lidar"

runs KISS-ICP's odometry, with its defaults, over a folder of KITTI's .bin sweeps. It needs `pip install
kiss-icp`.

    python benchmarks/baselines.py opencv DIR "calibrate DIR --method board --board 9x6 --square 0.02423"

finds the corners in two folders of images, and runs calibrateCamera and stereoCalibrate. Both sides are
whole processes, start-up included, and take turns.
"""

import argparse
import shlex
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from running import whole_command


def kiss_icp(folder, words):
    from kiss_icp.config import load_config
    from kiss_icp.kiss_icp import KissICP

    odometry = KissICP(load_config(None))
    for path in sorted(folder.glob("*.bin")):
        points = np.fromfile(path, np.float32).reshape(-1, 4)[:, :3].astype(float)
        odometry.register_frame(points, 0.5 - np.arctan2(points[:, 1], points[:, 0]) / (2 * np.pi))


def opencv(folder, words):
    import cv2

    size, views = tuple(map(int, words[words.index("--board") + 1].split("x"))), []
    for pair in zip(*(sorted(each.glob("*.*")) for each in sorted(folder.glob("*/"))), strict=True):
        images = [cv2.imread(str(each), cv2.IMREAD_GRAYSCALE) for each in pair]
        found = [cv2.findChessboardCorners(each, size) for each in images]
        if all(is_found for is_found, _ in found):
            corners = zip(images, found, strict=True)
            views.append(
                [cv2.cornerSubPix(x, each, (5, 5), (-1, -1), (3, 30, 0.01)) for x, (_, each) in corners]
            )
    boards = [np.mgrid[: size[0], : size[1], :1].T.reshape(-1, 3).astype(np.float32)] * len(views)
    cameras, shape = list(zip(*views, strict=True)), images[0].shape[::-1]
    lenses = [x for each in cameras for x in cv2.calibrateCamera(boards, each, shape, None, None)[1:3]]
    cv2.stereoCalibrate(boards, *cameras, *lenses, shape)


def main():
    others = {"kiss-icp": kiss_icp, "opencv": opencv}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("other", choices=others)
    parser.add_argument("folder", type=Path)
    parser.add_argument("case", type=shlex.split)
    parser.add_argument("--repeats", type=int, default=3, help="0 runs only the other program, once")
    arguments = parser.parse_args()
    if not arguments.repeats:
        return others[arguments.other](arguments.folder, arguments.case)
    rounds = []
    for _ in range(arguments.repeats):
        started = time.monotonic()
        subprocess.run([sys.executable, *sys.argv, "--repeats", "0"], check=True)
        rounds.append((time.monotonic() - started, whole_command(arguments.case, with_memory=False)[0]))
    theirs, ours = np.median(rounds, 0)
    return print(
        f"{arguments.other} takes {theirs:.1f} s and the command {ours:.1f} s: {ours / theirs:.2f} times."
    )


if __name__ == "__main__":
    main()
