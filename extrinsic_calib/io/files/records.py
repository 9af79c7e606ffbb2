"""Sensors and links as plain data, the same in calibration.yaml and in observations.jsonl."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.io.files.poses import pose_from
from extrinsic_calib.model.frame_tree import Link
from extrinsic_calib.model.sensor import KIND_NAMES, Quirks, Sensor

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
    quirks = {each.name: getattr(sensor.quirks, each.name) for each in fields(Quirks)}
    if quirks := {name: value for name, value in quirks.items() if value != getattr(Quirks(), name)}:
        record["read_as"] = {name: list(x) if isinstance(x, tuple) else x for name, x in quirks.items()}
    return record


def sensor_from(frame: str, record: Record) -> Sensor:
    kind, (camera, depth) = record["kind"], (camera_from(record.get(name)) for name in ("camera", "depth"))
    size = None if camera else record.get("image_size")
    if not frame or kind not in KIND_NAMES or (kind == "camera") != bool(camera or size):
        raise InputError(f"not a sensor: {kind}")
    sensor = Sensor(str(frame), kind, str(record.get("source", "")), camera, depth)
    sensor = sensor.with_quirks(**_quirks_from(record.get("read_as") or {}))
    return sensor.without_intrinsics(*map(int, size)) if size else sensor


def _quirks_from(record: Record) -> Record:
    """Each of its default's type. Those of a later release are passed over."""
    kinds = {each.name: type(getattr(Quirks(), each.name)) for each in fields(Quirks)} | {"rectified": bool}
    quirks: Record = {
        name: tuple(map(float, value)) if kinds[name] is tuple else kinds[name](value)
        for name, value in dict(record).items()
        if name in kinds
    }
    origin, sectors = quirks.get("origin", ()), quirks.get("sectors", ())
    is_pose = len(origin) == 7 and any(origin[3:]) and quirks.get("frame_id")
    numbers = [*origin, *sectors, quirks.get("unit", 1), quirks.get("reversed_from", 0)]
    if (origin and not is_pose) or len(sectors) not in (0, 2) or not np.isfinite(numbers).all():
        raise InputError("a sensor's read_as is damaged")
    return quirks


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
