"""Small measurements of a simulated room, as messages with the faults that drivers give them."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import cv2
import numpy as np
import pytest
from bags import START, TICK
from helpers import lidar

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.sim.recorder import cloud_message, header, message
from extrinsic_calib.sim.scenarios import at
from extrinsic_calib.sim.world import Room, Scene

ROOM = Scene([Room(at(0.5, 0.3, 1.5), (5, 4, 1.5), (0.5, 0.5, 0.5))])
BARREL = Camera(640, 400, 400.0, 400.0, 320.0, 200.0, distortion=(-0.2, 0.05, 0.0, 0.0, 0.0))
PINHOLE = replace(BARREL, distortion=(0.0,) * 5)


@cache
def sweep(x=0.0, yaw=0.0):
    """Of a LiDAR that stands there, in its own frame."""
    return lidar(pose=at(x, 0, 1.3, yaw=yaw), columns=240).capture(ROOM, 0, np.random.default_rng(0))


def as_message(cloud, frame, stamp, points=None, fields=("time", "ring"), **more):
    points = cloud.points if points is None else points
    columns = dict(zip("xyz", np.asarray(points, "<f4").T, strict=True))
    known = {"time": cloud.times.astype("<f4"), "ring": cloud.ring.astype("<u2")}
    columns |= {name: known[name] for name in fields} | more
    table = np.zeros(len(points), [(name, values.dtype) for name, values in columns.items()])
    for name, values in columns.items():
        table[name] = values
    return cloud_message(header(frame, stamp), table)


def series(topic, make, count=5):
    """Rows for a bag. `make` gives the message of a stamp."""
    return [(topic, time, make(time)) for time in range(START, START + count * TICK, TICK)]


def in_order(*rows):
    return sorted((row for each in rows for row in each), key=lambda row: row[1])


def sectors(count, sweeps=4, frame="top"):
    """Each with a stamp of its own, and point times from that."""
    cloud, rows = sweep(), []
    part = ((cloud.times - cloud.times.min()) * 10 * count).astype(int).clip(0, count - 1)
    for turn, index in np.ndindex(sweeps, count):
        delay = index * TICK // count
        own = replace(cloud, times=cloud.times - delay / 1e9).where(part == index)
        rows.append(
            ("/top/points", START + turn * TICK + delay, as_message(own, frame, START + turn * TICK + delay))
        )
    return rows


def walls(angles, x=0.0, yaw=0.0):
    """The ranges to a room's walls, from x along it."""
    with np.errstate(divide="ignore"):
        c, s = np.cos(angles + yaw), np.sin(angles + yaw)
        return np.minimum(np.abs((np.where(c > 0, 4, -3) - x) / c), np.abs(np.where(s > 0, 3.5, -2.5) / s))


def scan(stamp, ranges, first, last, step, tick=0.0, period=0.1, nearest=0.05, farthest=30.0, frame="laser"):
    head = header(frame, stamp)
    numbers = map(float, (first, last, step, tick, period, nearest, farthest))
    return message("sensor_msgs/LaserScan", head, *numbers, np.asarray(ranges, "f4"), np.zeros(0, "f4"))


@cache
def bars(lens):
    """An image of straight bars at many slants, through that lens."""
    pixels = np.stack(np.meshgrid(np.arange(2.0 * lens.width), np.arange(2.0 * lens.height)), -1) / 2 - 0.25
    rays = lens.unproject(pixels)
    x, y = rays[..., 0] / rays[..., 2], rays[..., 1] / rays[..., 2]
    cells = np.floor((x + 0.05 * y + 0.02) / 0.37) + np.floor((y - 0.03 * x + 0.01) / 0.39)
    image = np.where(np.nan_to_num(cells) % 2, 190, 60).astype(np.uint8)
    return cv2.resize(image, (lens.width, lens.height), interpolation=cv2.INTER_AREA)


def grey_message(pixels, frame, stamp):
    height, width = pixels.shape
    return message(
        "sensor_msgs/Image", header(frame, stamp), height, width, "mono8", 0, width, pixels.ravel()
    )


def encoded(images, codec="libx264", **options):
    """A video's packets as (number of the image, bytes), in the order in which they are sent."""
    av = pytest.importorskip("av")
    encoder = av.CodecContext.create(codec, "w")
    encoder.height, encoder.width = images[0].shape[:2]
    encoder.pix_fmt, encoder.time_base, encoder.thread_count = "yuv420p", Fraction(1, 10), 1
    encoder.options = {"crf": "12", "preset": "veryfast", "sc_threshold": "0", **options}
    frames = [av.VideoFrame.from_ndarray(each, "gray" if each.ndim == 2 else "bgr24") for each in images]
    for number, frame in enumerate(frames):
        frame.pts = number
    return [(packet.pts, bytes(packet)) for frame in (*frames, None) for packet in encoder.encode(frame)]
