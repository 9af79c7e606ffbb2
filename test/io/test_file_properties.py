"""Seeded damage to each kind of file: it is read, or refused in our own words."""

import re
import warnings

import cv2
import numpy as np
import pytest
import yaml
from hypothesis import given
from test_cloud_files import TEXTS, XYZ, las, saved, sweep
from test_folders import cameras_text, kitti_text
from test_lens_files import BOUGUET, FLAT, NAMED, SIZE, TOML, echoed, stereo
from test_properties import EDITS, damaged, lens, seeded

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.io.files.intrinsics import read_lens
from extrinsic_calib.io.files.kitti import kitti_poses
from extrinsic_calib.io.files.text import read_text
from extrinsic_calib.io.messages.images import picture_file
from extrinsic_calib.io.recordings.cloud_files import read_columns
from extrinsic_calib.io.recordings.folders.stamps import stamps_in

PYTHONS = re.compile(r"could not convert|invalid literal|object (is|has)|not enough values|index out|reshape")
PADDED = "FIELDS x y z _ _\nSIZE 4 4 4 1 1\nTYPE F F F U U\nCOUNT 1 1 1 0 0\nWIDTH 3\nHEIGHT 1\nDATA binary\n"
POSES = """reference_frame: top
sensors:
  a: {xyz: [1, 2, 3], rpy: 0 0 90, units: mm deg}
  b: [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0.5]]
  c: {translation: {x: 0, y: 0, z: 0}, rotation: [0, 0, 0, 1]}
"""


def picture(suffix):
    data = cv2.imencode(suffix, np.zeros((3, 4), np.uint16))[1].tobytes()
    return lambda path: picture_file(path.read_bytes(), True).size, data


FILES = {
    "a.pcd": (read_columns, PADDED.encode() + XYZ.tobytes()),
    "a.csv": (read_columns, TEXTS[1]),
    "b.csv": (read_columns, TEXTS[3]),
    "a.bin": (read_columns, sweep(4)[:, :5].astype("f4").tobytes()),
    "a.npy": (read_columns, saved(lambda file: np.save(file, XYZ))),
    "a.las": (read_columns, lambda: las(XYZ)),
    "a.tif": picture(".tif"),
    "a.pgm": picture(".pgm"),
    "echo.yaml": (lens, echoed(binning_x=2, roi={"width": 600})),
    "flat.yaml": (lens, yaml.safe_dump(SIZE | FLAT | NAMED)),
    "stereo.xml": (lambda path: read_lens(str(path), "/left"), stereo(".xml")),
    "results.m": (lens, BOUGUET),
    "cameras.toml": (lambda path: read_lens(f"{path}:1", "left"), TOML),
    "cameras.txt": (lambda path: read_lens(str(path), "image_02"), cameras_text()),
    "calib.txt": (lambda path: kitti_poses(read_text(path)), kitti_text(P0=np.eye(3, 4), Tr=np.eye(3, 4))),
    "times.txt": (lambda path: stamps_in(path, ["0", "1"]), "2011-09-26 13:04:32.335\n1.5e+09\n"),
    "poses.yaml": (read_calibration, POSES),
}


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_is_read_or_refused_in_our_own_words(tmp_path, name):
    (reader, content), path = FILES[name], tmp_path / name
    content = content() if callable(content) else content
    data = content.encode() if isinstance(content, str) else content
    path.write_bytes(data)
    assert reader(path)

    @seeded
    @given(edits=EDITS)
    def damage(edits):
        path.write_bytes(damaged(data, edits))
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            try:
                reader(path)
            except InputError as error:
                assert len(str(error).split("\n")) == 1 and not PYTHONS.search(str(error))

    damage()
