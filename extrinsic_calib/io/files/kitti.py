"""KITTI's calibration files: calib_cam_to_cam.txt and its neighbours, and the benchmarks' calib.txt."""

import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.files.lens_keys import Lens
from extrinsic_calib.io.files.numbers import numbers_in
from extrinsic_calib.io.files.poses import pose_from

_Table = Mapping[str, list[float]]
_PROJECTION = r"P(?:_rect_0)?(\d)"


def is_kittis(text: str) -> bool:
    return bool(re.search(rf"^{_PROJECTION}:?([ \t]+[-+.\deE]+){{12}}\s*$", text, re.MULTILINE))


def kitti_lenses(text: str) -> dict[str, Lens]:
    """image_02 and so on for the rectified images, and raw_02 for those as recorded."""
    table, lenses = _table(text), {}
    for number, projection in _projections(table).items():
        size, turn = _size(table, f"S_rect_0{number}"), _rectification(table, number).ravel().tolist()
        k, p = projection[:, :3].ravel().tolist(), projection.ravel().tolist()
        lenses[f"image_0{number}"] = Lens(*size, "plumb_bob", [], k, turn, p, True, True)
        if raw := table.get(f"K_0{number}"):
            d = table.get(f"D_0{number}", [])
            lenses[f"raw_0{number}"] = Lens(*_size(table, f"S_0{number}"), "plumb_bob", d, raw, [], [], True)
    return lenses


def kitti_poses(text: str) -> dict[int, Pose]:
    """Each physical camera's pose in the LiDAR, by number. For raw data, `text` is that of both files."""
    table = _table(text)
    rigid = next((table[key] for key in ("Tr_velo_to_cam", "Tr_velo_cam", "Tr") if key in table), None)
    if rigid is None and "R" not in table:
        return {}
    first = pose_from({"matrix": rigid} if rigid else {"rotation": table["R"], "translation": table.get("T")})
    poses = {}
    for number, projection in _projections(table).items():
        # P takes points in the first camera's rectified frame; its last column is K times this one's shift.
        shift = np.linalg.lstsq(projection[:, :3], projection[:, 3], rcond=None)[0]
        rectified = Pose(_rectification(table, 0), shift) @ first
        poses[number] = rectified.inverse() @ Pose(_rectification(table, number))
    return poses


def _table(text: str) -> _Table:
    table = {}
    for key, values in re.findall(r"^(\w+):?[ \t]+(.*)$", text, re.MULTILINE):
        with suppress(InputError):  # the date of the calibration
            table[key] = numbers_in(values, key)
    if unreal := [key for key, values in table.items() if not np.all(np.abs(values) < 1e9)]:
        raise InputError(f"{unreal[0]} holds an impossible number")
    return table


def _projections(table: _Table) -> dict[int, Array]:
    keys = filter(None, (re.fullmatch(_PROJECTION, key) for key in table))
    return {int(key[1]): np.reshape(numbers_in(table[key[0]], key[0], 12), (3, 4)) for key in keys}


def _rectification(table: _Table, number: int) -> Array:
    """The benchmarks give only the first camera's, and the odometry's none."""
    keys = (f"R_rect_0{number}", "R0_rect", "R_rect")
    given = next((table[key] for key in keys if key in table), None)
    return np.eye(3) if given is None else pose_from({"rotation": given, "translation": [0, 0, 0]}).rotation


def _size(table: _Table, key: str) -> tuple[int, int]:
    width, height = numbers_in(table.get(key, [0, 0]), key, 2)
    return int(width), int(height)
