"""Kalibr's camchain. With no IMU, a range sensor takes its place."""

from dataclasses import replace
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.export.selection import Export, Selection, plain, rectifying, yaml_text
from extrinsic_calib.geometry.camera import NO_TURN, Camera
from extrinsic_calib.geometry.lens_errors import image_grid, pixels_apart
from extrinsic_calib.geometry.pose import Pose

_MOST_MISFIT = 0.5  # pixels
_DISTANCES = (1.0, 10.0)  # metres at which two cameras' views are compared
_PREAMBLE = """\
# T_cn_cnm1 maps points from the camera before into this one. T_cam_imu maps them from `imu_frame_id`.
# t_imu = t_cam + timeshift_cam_imu.
"""


def kalibr(chosen: Selection) -> Export:
    chosen.require("Kalibr's format", "camera")
    imus = [frame for frame in chosen.results if frame in chosen.rig and chosen.rig[frame].kind == "imu"]
    cameras, bodies = chosen.cameras(), [*imus, *chosen.range_sensors()]
    if len(cameras) + len(bodies[:1]) < 2 or not cameras:
        return Export({}, left_out=dict.fromkeys(chosen.poses, "Kalibr's format needs a camera"))
    chain: dict[str, Any] = {}
    notes: list[str] = []
    before: Pose | None = None
    for frame, camera in cameras.items():
        seen = rectifying(camera) @ chosen.between(frame, chosen.reference)  # T_image_reference
        entry = {
            "cam_overlaps": [
                number
                for number, other in enumerate(cameras)
                if other != frame and _overlap(chosen, frame, other)
            ],
            "camera_model": "pinhole",
            "intrinsics": plain([camera.fx, camera.fy, camera.cx, camera.cy]),
            "distortion_model": "equidistant" if camera.model == "equidistant" else "radtan",
            "distortion_coeffs": plain(_four_coefficients(frame, camera, notes)),
            "resolution": [int(camera.width), int(camera.height)],
            "rostopic": chosen.rig[frame].source,
            "frame_id": frame,
        }
        if before is not None:
            entry["T_cn_cnm1"] = plain((seen @ before.inverse()).as_matrix())
        for body in bodies[:1]:
            entry["imu_frame_id"] = body
            entry["T_cam_imu"] = plain((seen @ chosen.between(chosen.reference, body)).as_matrix())
            shift = chosen.results[frame].time_offset - chosen.results[body].time_offset
            entry["timeshift_cam_imu"] = plain(shift)
        if (shear := pixels_apart(camera, replace(camera, skew=0.0))) > _MOST_MISFIT:
            notes.append(
                f"Kalibr's models have no skew; without it the lens of {frame} is {shear:.1f} px off."
            )
        if camera.rectification != NO_TURN:
            notes.append(f"The images of {frame} are rectified, so its entry is for the rectified frame.")
        chain[f"cam{len(chain)}"], before = entry, seen
    if not imus:
        notes += [f"{body} stands in the place of the IMU." for body in bodies[:1]] or chosen.clock_notes()
    left_out = dict.fromkeys(bodies[1:], "Kalibr's format has room for one sensor besides the cameras")
    return Export({"camchain.yaml": yaml_text(_PREAMBLE, chain)}, tuple(notes), left_out)


def _overlap(chosen: Selection, a: str, b: str) -> bool:
    """Whether either camera sees some of what the other does, near or far."""
    lenses = chosen.cameras()

    def sees(eye: str, other: str) -> bool:
        rays = lenses[other].unproject(image_grid(lenses[other]))
        points = chosen.between(eye, other).apply(np.vstack([rays * each for each in _DISTANCES]))
        return bool(lenses[eye].contains(lenses[eye].project(points)).any())

    return sees(a, b) or sees(b, a)


def _four_coefficients(frame: str, camera: Camera, notes: list[str]) -> list[float]:
    """Kalibr's radtan has no k3. Where the lens has more, the four that come closest over the image."""
    if not any(camera.distortion[4:]):
        return [*camera.distortion, 0, 0, 0, 0][:4]
    camera = replace(camera, skew=0.0)
    across, down = np.meshgrid(np.linspace(0, camera.width - 1, 41), np.linspace(0, camera.height - 1, 31))
    pixels = np.column_stack([across.ravel(), down.ravel()])
    rays = rectifying(camera).apply(camera.unproject(pixels))
    reached = np.isfinite(rays).all(axis=1)
    x, y = (rays[reached, :2] / rays[reached, 2:]).T
    s, (u, v) = x * x + y * y, pixels[reached].T
    by_u = camera.fx * np.column_stack([x * s, x * s * s, 2 * x * y, s + 2 * x * x])
    by_v = camera.fy * np.column_stack([y * s, y * s * s, s + 2 * y * y, 2 * x * y])
    bend = np.concatenate([u - camera.cx - camera.fx * x, v - camera.cy - camera.fy * y])
    design = np.vstack([by_u, by_v])
    fitted = np.linalg.lstsq(design, bend, rcond=None)[0]
    misfit = np.hypot(*(design @ fitted - bend).reshape(2, -1)).max(initial=0.0)
    if misfit > _MOST_MISFIT:
        raise InputError(
            f"Kalibr's radtan has 4 coefficients, and the closest would be {misfit:.1f} px off the lens of "
            f"{frame}; use --format matrix, or calibrate on rectified images"
        )
    notes.append(f"Kalibr's radtan has 4 coefficients; those of {frame} are refitted, to {misfit:.2f} px.")
    return list(fitted)
