"""Calibrates a stereo pair that has no intrinsics with this package, OpenCV and mrcal, and cross-validates.

    benchmarks/stereo_lens.py FOLDER --board 9x6 --square 0.02423

FOLDER holds a folder of images for each of two cameras. Only pairs in which both detectors find every
corner are used, and all the programs get the same folds. For a held-out pair, the lenses and the cameras'
relative pose are held, and only the board's pose is fitted: in each image alone ("lens"), and in both at
once ("pair"). Each figure is the root mean square distance in pixels, over all the held-out corners.

Every fit is scored on both detectors' corners, and on two boards: the flat one of the drawing, and the one
that OpenCV's calibrateCameraRO measures from the training folds. mrcal has no detector for an oblong board,
so it is fitted on each of the others' corners. It is left out unless mrcal-calibrate-cameras is installed.
"""

import argparse
import ast
import shutil
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from scipy.optimize import least_squares

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.plane_pose import pose_from
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.methods import method_for
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.checkerboard.layout import pattern_of
from extrinsic_calib.pipeline.detection import detect_all
from extrinsic_calib.pipeline.solve import solve

MRCAL = "mrcal-calibrate-cameras"
STOP = (cv2.TERM_CRITERIA_EPS + cv2.TERM_CRITERIA_COUNT, 50, 1e-3)

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("folder", type=Path)
parser.add_argument("--board", default="9x6")
parser.add_argument("--square", type=float, default=0.02423)
parser.add_argument("--folds", type=int, default=5)
parser.add_argument("--window", type=int, default=5, help="half the side of cornerSubPix's")
arguments = parser.parse_args()
settings = Settings(method="board", board=arguments.board, square=arguments.square)
method, pattern = method_for(settings), pattern_of(settings)
recording = open_recording(arguments.folder, settings)
observed = detect_all(method, recording, settings)[0]
frames = sorted(observed.sensors)
size = observed.sensors[frames[0]].camera.width, observed.sensors[frames[0]].camera.height
flat = pattern.corners.astype(np.float32)


def detections():
    """The usable pairs' stamps, and each detector's corners [pair, camera, corner, 2], numbered alike."""
    ours = {
        (each.stamp, each.frame): each.table[:, table.PIXEL]
        for each in observed.observations
        if len(each.table) == len(flat)
    }
    theirs = {}
    for entry in recording.read(frames):
        image = entry.load()
        found, corners = cv2.findChessboardCorners(image.grey, (pattern.columns, pattern.rows))
        if found and (key := (image.stamp, entry.sensor.frame)) in ours:
            window = arguments.window, arguments.window
            corners = cv2.cornerSubPix(image.grey, corners, window, (-1, -1), STOP).reshape(-1, 2)
            theirs[key] = min(corners, corners[::-1], key=lambda each: np.abs(each - ours[key]).sum())
    stamps = sorted({stamp for stamp, _ in theirs if all((stamp, frame) in theirs for frame in frames)})
    return np.array(stamps), {
        name: np.array([[each[stamp, frame] for frame in frames] for stamp in stamps], np.float32)
        for name, each in (("our", ours), ("OpenCV's", theirs))
    }


# Each of these gives the two lenses, and the first camera's pose in the second.


def by_us(stamps):
    kept = [each for each in observed.observations if each.stamp in stamps]
    found = solve(method, replace(observed, observations=kept), replace(settings, reference=frames[1]))
    return [found.lens(frame) for frame in frames], found.sensors[frames[0]].pose


def by_opencv(corners):
    boards, sides = [flat] * len(corners), [list(corners[:, side]) for side in (0, 1)]
    first, second = (cv2.calibrateCamera(boards, each, size, None, None)[1:3] for each in sides)
    _, k0, d0, k1, d1, turn, shift, *_ = cv2.stereoCalibrate(
        boards, *sides, *first, *second, size, flags=cv2.CALIB_USE_INTRINSIC_GUESS
    )
    lenses = [lens_of([*k[[0, 1, 0, 1], [0, 1, 2, 2]], *d.ravel()]) for k, d in ((k0, d0), (k1, d1))]
    return lenses, Pose(turn, shift.ravel())


def by_mrcal(corners):
    with tempfile.TemporaryDirectory() as folder:
        lines = [
            f"frame{pair:04}-camera{side}.png {x} {y} 0"
            for pair, side in np.ndindex(corners.shape[:2])
            for x, y in corners[pair, side]
        ]
        Path(folder, "corners.vnl").write_text("\n".join(["# filename x y level", *lines, ""]))
        focal = cv2.initCameraMatrix2D([flat] * len(corners), list(corners[:, 0]), size)[0, 0]
        options = (
            f"--corners-cache corners.vnl --lensmodel LENSMODEL_OPENCV5 --focal {focal} --outdir . "
            f"--imagersize {size[0]} {size[1]} --object-spacing {pattern.square} --object-width-n "
            f"{pattern.columns} --object-height-n {pattern.rows} frame*-camera0.png frame*-camera1.png"
        )
        subprocess.run([MRCAL, *options.split()], cwd=folder, check=True, capture_output=True)
        models = [ast.literal_eval(each.read_text()) for each in sorted(Path(folder).glob("*.cameramodel"))]
    change = np.array(models[1]["extrinsics"])
    return [lens_of(each["intrinsics"]) for each in models], Pose(exp(change[:3]), change[3:])


def lens_of(values):
    return Camera(*size, *map(float, values[:4]), "plumb_bob", tuple(map(float, values[4:])))


def measured_board(corners):
    images = list(corners[:, 0])
    points = cv2.calibrateCameraRO([flat] * len(images), images, size, pattern.columns - 1, None, None)[5]
    return points.reshape(-1, 3).astype(float)


def squared_error(lenses, mounts, board, pixels):
    """The mean over these cameras' corners, with the board's pose fitted to them all."""
    start = mounts[0].inverse() @ pose_from(lenses[0], pattern.corners, pixels[0].astype(float))

    def residuals(change):
        points = start.moved(change).apply(board)
        return np.ravel(
            [lens.project(m.apply(points)) for lens, m in zip(lenses, mounts, strict=True)] - pixels
        )

    return 2 * np.mean(least_squares(residuals, np.zeros(6), method="lm", ftol=1e-5).fun ** 2)


def scores(lenses, pose, board, pair):
    alone = [squared_error([lenses[side]], [Pose()], board, pair[[side]]) for side in (0, 1)]
    return np.mean(alone), squared_error(lenses, [Pose(), pose], board, pair)


stamps, corners = detections()
programs = {"ours, on our corners": lambda used: by_us(stamps[used])}
for program, fit in [("OpenCV", by_opencv), *[("mrcal", by_mrcal)] * bool(shutil.which(MRCAL))]:
    for whose in ("OpenCV's", "our"):
        programs[f"{program}, on {whose} corners"] = lambda used, fit=fit, each=corners[whose]: fit(
            each[used]
        )

errors = {name: [] for name in programs}  # [pair, board, whose corners, lens or pair]
for fold in range(arguments.folds):
    used = np.arange(len(stamps)) % arguments.folds != fold
    boards = pattern.corners, measured_board(corners["OpenCV's"][used])
    for name, fit in programs.items():
        found = fit(used)
        errors[name] += [
            [[scores(*found, board, each[pair]) for each in corners.values()] for board in boards]
            for pair in np.flatnonzero(~used)
        ]

print(f"{len(stamps)} pairs in {arguments.folds} folds; held-out reprojection error in pixels.")
for index, board in enumerate(("the flat board", "the measured board")):
    print(f"\n{f'Scored with {board}':32}", *(f"{f'on {whose} corners':>25}" for whose in corners))
    print(f"{'Fitted by':32}", *[f"{'lens':>9}{'pair':>16}"] * len(corners))
    ours = np.array(next(iter(errors.values())))[:, index]
    for name, each in errors.items():
        squares = np.array(each)[:, index]
        figures = np.sqrt(squares.mean(0))
        doubts = (squares - ours).std(0, ddof=1) / np.sqrt(len(stamps)) / (2 * figures)
        print(
            f"{name:32}",
            *(f"{a:9.4f}{b:9.4f}±{doubt:.4f}" for (a, b), doubt in zip(figures, doubts[:, 1], strict=True)),
        )
print("\n± is the standard error of the difference from ours, over the pairs.")
