"""Small bags, stored in each of the ways that recorders store them."""

import sqlite3
from contextlib import closing

import numpy as np
from mcap import writer as mcap
from rosbags import rosbag1, rosbag2
from rosbags.typesys import get_types_from_msg, get_typestore
from rosbags.typesys.stores import Stores

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.model.measurement import SECOND, Image
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.recorder import cloud_message, header, info_message, link_message, message

TINY = Camera(64, 48, 50.0, 50.0, 32.0, 24.0, distortion=(0.0,) * 5)
START, TICK = 1_750_000_000 * SECOND, SECOND // 10
LIVOX = ("livox_ros_driver", "livox_ros_driver2")
LIVOX_POINT = "uint32 offset_time\nfloat32 x\nfloat32 y\nfloat32 z\nuint8 reflectivity\nuint8 tag\nuint8 line"
LIVOX_SWEEP = (
    "std_msgs/Header header\nuint64 timebase\nuint32 point_num\nuint8 lidar_id\nuint8[3] rsvd\n"
    "CustomPoint[] points"
)

ROS1, ROS2 = get_typestore(Stores.ROS1_NOETIC), get_typestore(Stores.ROS2_HUMBLE)
ROS1.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"))
for store in (ROS1, ROS2):
    for package in LIVOX:
        store.register(get_types_from_msg(LIVOX_POINT, f"{package}/msg/CustomPoint"))
        store.register(get_types_from_msg(LIVOX_SWEEP, f"{package}/msg/CustomMsg"))


def picture(head, rng=None, encoding="mono8"):
    size = 1 + ("16" in encoding)
    pixels = (rng or np.random.default_rng(0)).integers(1, 12, 48 * 64 * size, np.uint8)
    return message("sensor_msgs/Image", head, 48, 64, encoding, 0, 64 * size, pixels)


def points(head, rng=None, count=300):
    values = (rng or np.random.default_rng(0)).normal(size=3 * count).astype("<f4")
    return cloud_message(head, values.view([(axis, "<f4") for axis in "xyz"]))


def tf(*pairs):
    return message("tf2_msgs/TFMessage", [link_message(*pair, T_LINK_OPTICAL) for pair in pairs])


def rig_messages(count=30, start=START, seed=0):
    """(topic, time of arrival, message) of a camera and a LiDAR at 10 Hz. TF and CameraInfo come once."""
    rng = np.random.default_rng(seed)
    messages = [
        ("/tf_static", start, tf(("eye_link", "eye"))),
        ("/eye/camera_info", start, info_message(header("eye", start), TINY)),
    ]
    for time in range(start, start + count * TICK, TICK):
        messages.append(("/eye/image_raw", time + 1, picture(header("eye", time), rng)))
        messages.append(("/top/points", time + 2, points(header("top", time), rng)))
    return messages


def write(path, messages, storage="mcap", compression=None):
    """`storage` is mcap, sqlite3 or ros1. Gives the file that holds the messages."""
    if storage == "ros1":
        writer, store = rosbag1.Writer(path), ROS1
        writer.chunk_threshold = 20_000
        if compression:
            writer.set_compression(writer.CompressionFormat[compression.upper()])
    else:
        writer, store = (
            rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()]),
            ROS2,
        )
        if compression:
            writer.set_compression(
                rosbag2.CompressionMode[compression.upper()], rosbag2.CompressionFormat.ZSTD
            )
    with writer:
        connections = {}
        for topic, received, each in messages:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, each.__msgtype__, typestore=store)
            raw = ROS2.serialize_cdr(each, each.__msgtype__)
            writer.write(
                connections[topic],
                received,
                ROS2.cdr_to_ros1(raw, each.__msgtype__) if storage == "ros1" else raw,
            )
    return path if storage == "ros1" else next(each for each in path.iterdir() if each.suffix != ".yaml")


def write_mcap(path, rows, encoding="cdr", schemas=None, compression="zstd"):
    """Through MCAP's own writer, in small chunks with checksums. Rows are (topic, arrival, type, bytes)."""
    with path.open("wb") as file:
        writer = mcap.Writer(file, chunk_size=20_000, compression=mcap.CompressionType[compression.upper()])
        writer.start()
        channels = {}
        for topic, received, name, data in rows:
            if topic not in channels:
                schema = writer.register_schema(name, encoding, (schemas or {}).get(name, b""))
                channels[topic] = writer.register_channel(topic, encoding, schema)
            writer.add_message(channels[topic], received, data, received)
        writer.finish()
    return path


def execute(database, script):
    with closing(sqlite3.connect(database)) as connection:
        connection.executescript(script)


def contents(recording):
    """Everything that the detectors would get."""
    entries = recording.read([each.frame for each in recording.sensors])
    loaded = ((entry.sensor, entry.load()) for entry in entries)
    return [(s, m.stamp, (m.grey if isinstance(m, Image) else m.points).tobytes()) for s, m in loaded]


def opened(*paths, **settings):
    return open_recording(paths, Settings(**settings))
