"""Plain matrices, each with the equation that says which way it goes."""

from typing import Any

from extrinsic_calib.export.selection import Export, Selection, camera_matrix, plain, rectifying, yaml_text
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.model.projection import padded_distortion

_OF_RANGES = ("range_bias", "range_scale")
_PREAMBLE = """\
# Matrices are lists of rows, and points are columns (x, y, z, 1). Metres and seconds.
# Each T maps points from the frame `from` into the frame `into`. It is also the pose of `from` in `into`.
# A camera's frame is its optical one (z forward, x right). `body` is the same camera with x forward, z up.
# Add `time_offset` to a sensor's stamps to get the reference's clock.
# P gives pixels of the undistorted image with the same K. For the image as recorded, apply T, R, D and K.
# `intrinsics` is the lens that the poses hold for, which may not be the driver's. A camera's stamp is that of
# its middle row, and `readout` is the time from its top row to its bottom one.
# Correct a range first: true = (measured - range_bias) / (1 + range_scale).
"""


def matrices(chosen: Selection) -> Export:
    reference, cameras = chosen.reference, chosen.cameras()
    sensors: dict[str, Any] = {}
    for frame, result in chosen.results.items():
        pose, entry = chosen.between(reference, frame), {}
        if frame != reference:
            entry = {
                "verdict": result.verdict,
                "sensor_to_reference": _transform(reference, frame, pose),
                "reference_to_sensor": _transform(frame, reference, pose.inverse()),
                "time_offset": float(result.time_offset),
            }
            if chosen.is_optical(frame):
                body = pose @ T_LINK_OPTICAL.inverse()
                entry["body_to_reference"] = _transform(reference, f"{frame} body", body)
        if frame in cameras:
            entry |= _camera(chosen, frame, cameras[frame])
        if result.readout is not None:
            entry["readout"] = float(result.readout)
        entry |= {key: float(result.corrections[key]) for key in _OF_RANGES if key in result.corrections}
        if entry:
            sensors[frame] = entry
    return Export({"matrices.yaml": yaml_text(_PREAMBLE, {"reference_frame": reference, "sensors": sensors})})


def _transform(into: str, source: str, pose: Pose) -> dict[str, Any]:
    equation = f"p[{into}] = T p[{source}]"
    return {"from": source, "into": into, "equation": equation, "T": plain(pose.as_matrix())}


def _camera(chosen: Selection, frame: str, camera: Camera) -> dict[str, Any]:
    projections = {}
    for source in chosen.range_sensors():
        pose = chosen.between(frame, source)
        projections[source] = {
            "equation": f"p[{frame}] = T p[{source}]; depth (u, v, 1) = P p[{source}]",
            "T": plain(pose.as_matrix()),
            "P": plain(camera_matrix(camera) @ (rectifying(camera) @ pose).as_matrix()[:3]),
        }
    intrinsics = {
        "width": int(camera.width),
        "height": int(camera.height),
        "model": camera.model,
        "K": plain(camera_matrix(camera)),
        "D": plain(padded_distortion(camera)),
        "R": plain(rectifying(camera).rotation),
    }
    return {"intrinsics": intrinsics, "projections": projections}
