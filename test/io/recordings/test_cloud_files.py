"""Clouds in files, as tools and data sets write them."""

import numpy as np
import pytest

from extrinsic_calib.io.recordings.cloud_files import read_columns

XYZ = np.array([[1.5, -2.0, 0.25], [4.0, 5.0, -6.0], [7.0, 0.5, 1.0]], np.float32)


def columns_of(tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    return read_columns(tmp_path / name)


def points_of(columns):
    return np.stack([columns[axis] for axis in "xyz"], 1)


@pytest.mark.parametrize(
    ("counts", "time_at", "ring_at"),
    [
        ("1 1 1 4 1 0 1 6 1 12", 24, 32),  # old PCL's header for these places
        ("1 1 1 4 1 4 1 0 1 14", 24, 32),  # a true header, with empty padding
        ("1 1 1 4 1 4 1 2 1 12", 24, 34),
    ],
)
def test_padded_pcd_gives_each_field_from_its_own_bytes(tmp_path, counts, time_at, ring_at):
    names, formats = ["x", "y", "z", "intensity", "timestamp", "ring"], [*["<f4"] * 4, "<f8", "<u2"]
    offsets = [0, 4, 8, 16, time_at, ring_at]
    table = np.full(3 * 48, 0xAB, np.uint8).view(
        {"names": names, "formats": formats, "offsets": offsets, "itemsize": 48}
    )
    table["x"], table["y"], table["z"] = XYZ.T
    table["intensity"], table["timestamp"], table["ring"] = 9, [10.0, 10.01, 10.02], [0, 1, 2]
    header = (
        "FIELDS x y z _ intensity _ timestamp _ ring _\nSIZE 4 4 4 1 4 1 8 1 2 1\n"
        f"TYPE F F F U F U F U U U\nCOUNT {counts}\nWIDTH 3\nHEIGHT 1\nPOINTS 3\nDATA binary\n"
    )
    columns = columns_of(tmp_path, "a.pcd", header.encode() + table.data.tobytes() + bytes(100))
    assert list(columns) == names
    assert all(np.array_equal(columns[name], table[name]) for name in names)


def test_old_and_loosely_written_pcd_is_read(tmp_path):
    rows = "".join(f"{x}\t{y}  {z} nan \r\n" for x, y, z in XYZ)
    header = "# old\r\nVERSION .5\r\nFIELDS x y z rgb\r\nSIZE 4 4 4 4\r\nTYPE F F F U\r\nWIDTH 3\r\n"
    assert np.array_equal(
        points_of(columns_of(tmp_path, "a.pcd", f"{header}DATA ascii\r\n{rows}".encode())), XYZ
    )
