"""KITTI's files: the benchmarks' one, and the raw data's three.

They have room for one LiDAR, and their cameras share one rectified orientation, which a free rig's do not.
So each pair of a range sensor and a camera gets its own files, with that camera in all four places.
"""

import numpy as np
from numpy.typing import ArrayLike

from extrinsic_calib.export.selection import Export, Selection, camera_matrix, rectifying
from extrinsic_calib.geometry.camera import NO_TURN, Camera
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.io.files.text import plain_name


def kitti(chosen: Selection) -> Export:
    chosen.require("KITTI's format", "camera", "range sensor")
    cameras, notes = chosen.cameras(), []
    files: dict[str, str] = {}
    pairs = [(source, frame) for source in chosen.range_sensors() for frame in cameras]
    if not pairs:
        return Export({}, left_out=dict.fromkeys(chosen.poses, "KITTI's format needs a LiDAR and a camera"))
    for number, (source, frame) in enumerate(pairs):
        # The number keeps apart names that differ only in punctuation or case.
        folder = f"{number}_{plain_name(source)}_to_{plain_name(frame)}/" if pairs[1:] else ""
        texts = _files(chosen.between(frame, source), cameras[frame])
        files |= {folder + name: text for name, text in texts.items()}
    for frame, camera in cameras.items():
        if not _is_pinhole(camera):
            raw = (
                "K_00 and D_00 in calib_cam_to_cam.txt are for the images as recorded"
                if _has_raw_lens(camera)
                else f"the format cannot hold its {camera.model} lens, which --format matrix gives"
            )
            notes.append(f"KITTI's P has no distortion: undistort the images of {frame}, keeping K; {raw}.")
    notes.append("The IMU's pose in these files is the identity, since no IMU was calibrated.")
    return Export(files, (*notes, *chosen.clock_notes()))


def _files(pose: Pose, camera: Camera) -> dict[str, str]:
    """`pose` is T_camera_lidar."""
    lens, turn, size = camera_matrix(camera), rectifying(camera).rotation, (camera.width, camera.height)
    projection = lens @ np.eye(3, 4)
    # Many readers of the object file go by line number, so the order matters and there can be no comment.
    benchmark = {f"P{index}": projection for index in range(4)}
    benchmark |= {"R0_rect": turn, "Tr_velo_to_cam": pose.as_matrix()[:3], "Tr_imu_to_velo": np.eye(3, 4)}
    benchmark["Tr"] = (
        turn @ pose.as_matrix()[:3]
    )  # the odometry benchmark's, which is into the rectified frame
    one: dict[str, ArrayLike] = {}
    if _has_raw_lens(camera):
        one = {"S": size, "K": lens, "D": [*camera.distortion, *[0] * 5][:5]}
    one |= {"R": np.eye(3), "T": np.zeros(3), "S_rect": size, "R_rect": turn, "P_rect": projection}
    return {
        "calib.txt": _lines(dict(benchmark)),
        "calib_velo_to_cam.txt": _lines({"R": pose.rotation, "T": pose.translation}),
        "calib_imu_to_velo.txt": _lines({"R": np.eye(3), "T": np.zeros(3)}),
        "calib_cam_to_cam.txt": _lines(
            {f"{key}_0{i}": value for i in range(4) for key, value in one.items()}
        ),
    }


def _is_pinhole(camera: Camera) -> bool:
    return camera.model != "equidistant" and not any(camera.distortion)


def _has_raw_lens(camera: Camera) -> bool:
    """The raw lens behind a rectified image is not known."""
    return (
        camera.model != "equidistant" and not any(camera.distortion[5:]) and camera.rectification == NO_TURN
    )


def _lines(entries: dict[str, ArrayLike]) -> str:
    rows = ((key, np.ravel(numbers) + 0.0) for key, numbers in entries.items())
    return "".join(f"{key}: {' '.join(f'{x:.12e}' for x in row)}\n" for key, row in rows)
