"""Sensors and links as plain data, the same in calibration.yaml and in observations.jsonl."""

from dataclasses import asdict
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.io.files.poses import pose_from
from extrinsic_calib.model.frame_tree import Link
from extrinsic_calib.model.sensor import KIND_NAMES, Sensor

Record = dict[str, Any]


def pose_record(pose: Pose) -> Record:
    return {
        "translation": dict(zip("xyz", pose.translation.tolist(), strict=True)),
        "rotation": dict(zip("xyzw", pose.as_quaternion().tolist(), strict=True)),
    }


def link_record(link: Link) -> Record:
    moves = {} if link.is_static else {"moves": True}
    return {"parent": link.parent, "child": link.child, **pose_record(link.pose), **moves}


def link_from_record(record: Record) -> Link:
    return Link(str(record["parent"]), str(record["child"]), pose_from(record), not record.get("moves"))


def sensor_record(sensor: Sensor) -> Record:
    """Without its frame."""
    record: Record = {"kind": sensor.kind, "source": sensor.source}
    for name in ("camera", "depth"):
        if lens := getattr(sensor, name):
            record[name] = camera_record(lens)
    if not sensor.has_intrinsics and sensor.camera:  # no reader can then take the stand-in for a lens
        del record["camera"]
        record["image_size"] = [sensor.camera.width, sensor.camera.height]
    return record


def sensor_from(frame: str, record: Record) -> Sensor:
    kind, (camera, depth) = record["kind"], (camera_from(record.get(name)) for name in ("camera", "depth"))
    size = None if camera else record.get("image_size")
    if not frame or kind not in KIND_NAMES or (kind == "camera") != bool(camera or size):
        raise InputError(f"not a sensor: {kind}")
    sensor = Sensor(str(frame), kind, str(record.get("source", "")), camera, depth)
    return sensor.without_intrinsics(*map(int, size)) if size else sensor


def camera_record(camera: Camera) -> Record:
    values = asdict(camera).items()
    return {key: np.array(value).tolist() for key, value in values if key != "skew" or value}


def camera_from(record: Record | None) -> Camera | None:
    if not record:
        return None
    lists: Record = {
        name: tuple(map(float, record[name])) for name in ("distortion", "rectification") if name in record
    }
    return Camera(**(record | lists))
