"""Where KITTI, and the data sets laid out like it, keep their drives and their calibration."""

import re
from collections.abc import Mapping
from pathlib import Path

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.kitti import is_kittis, kitti_poses
from extrinsic_calib.io.files.text import read_small_text
from extrinsic_calib.io.recordings.folders.layout import Series
from extrinsic_calib.model.frame_tree import FrameTree, Link

_DRIVES = "*_drive_*_sync", "*_drive_*_extract"
_CAMERAS, _LIDAR = "calib_cam_to_cam.txt", "calib_velo_to_cam.txt"


def drives_in(path: Path) -> list[Path]:
    """The drives in a day's folder, or in the one above it. Any other folder is one recording."""
    found = (sorted(path.glob(above + name)) for name in _DRIVES for above in ("", "*/"))
    return next(filter(None, ([each for each in drives if each.is_dir()] for drives in found)), [path])


def calibration_files(series: Series) -> list[Path]:
    """Those that describe this camera, if it is KITTI's. The benchmarks have one for each frame."""
    if _number(series) is None:
        return []
    home = series.home.resolve()
    whole = (home.parent / _CAMERAS, home.parent.parent / _CAMERAS, home.parent / "calib.txt")
    by_frame = (home.parent / "calib" / f"{stem}.txt" for stem in series.files)
    files = list(filter(Path.is_file, whole))[:1] or list(filter(Path.is_file, by_frame))
    return files if files and is_kittis(read_small_text(files[0])) else []


def published_tree(sensors: Mapping[str, Series]) -> tuple[FrameTree, list[Path]]:
    """The cameras' poses in the LiDAR, which stand in for TF, and the files that they are from."""
    lidars = [frame for frame, each in sensors.items() if each.home.name.startswith("velodyne")]
    tree, used = FrameTree(), []
    for frame, series in sensors.items():
        files = calibration_files(series) if len(lidars) == 1 else []
        if len(texts := set(map(read_small_text, files))) != 1:
            continue
        if files[0].name == _CAMERAS and files[0].with_name(_LIDAR).is_file():
            files.append(files[0].with_name(_LIDAR))
            texts = {"\n".join(map(read_small_text, files))}
        try:
            poses = kitti_poses(texts.pop())
        except InputError as error:
            raise InputError(f"{files[-1]}: {error}") from error
        if (number := _number(series)) in poses:
            tree.links[frame] = Link(lidars[0], frame, poses[number])
            used += files
    return tree, used


def _number(series: Series) -> int | None:
    found = re.fullmatch(r"image_0?([0-9])", series.home.name)
    return int(found[1]) if found else None
