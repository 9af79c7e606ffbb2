"""Tells whether two topics in one frame are of one device, and which of them is the better."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.messages.findings import Findings
from extrinsic_calib.io.messages.names import (
    camera_namespace,
    differ_by_processing,
    is_processed,
    is_robots_frame,
    looks_rectified,
    without_transport,
)
from extrinsic_calib.model.measurement import Cloud, Image
from extrinsic_calib.model.sensor import Sensor

_OUSTERS_PICTURES = ("range_image", "signal_image", "nearir_image", "reflec_image")
_NOISE, _ROUNDING = 0.08, 0.002  # metres between two sweeps of a still scene; and between two copies of one
_COINCIDING, _POINTS = 0.9, 500  # the share of that many points


def rank(findings: Findings, among: Sequence[Findings]) -> tuple[Any, ...]:
    """Sorts the least processed first: the sensor's own kind of data, whole, at its full size."""
    sensor, clouds = findings.sensor, findings.clouds
    kind = (
        {"camera": 0, "lidar": 1, "range_finder": 3}[sensor.kind]
        + bool(sensor.depth)
        + 4 * _is_ousters(sensor)
    )
    has_rivals = sum(each.sensor.kind == sensor.kind for each in among) > 1
    most = (
        max((_size(each) for each in among if each.sensor.kind == sensor.kind), default=0)
        if has_rivals
        else 0
    )
    return (
        kind,
        sensor.kind == "range_finder" and bool(findings.fields),
        bool(sensor.quirks.origin),
        has_rivals and _size(findings) < 0.8 * most,
        bool(sensor.quirks.video) or sensor.source.endswith("/zstd"),
        looks_rectified(sensor.source),
        is_processed(sensor.source),
        *(not clouds or getattr(clouds[0], name) is None for name in ("times", "ring", "intensity")),
        len(sensor.source),
        sensor.source,
    )


def is_made_from(other: Findings, first: Findings) -> bool:
    """`first` has the better rank."""
    a, b = first.sensor, other.sensor
    if b.depth or _is_ousters(b):
        return True
    if a.kind == b.kind == "camera":
        return camera_namespace(a.source) == camera_namespace(b.source) or differ_by_processing(
            a.source, b.source
        )
    if a.kind == "camera":  # a depth camera's cloud, registered to its pictures
        home = camera_namespace(a.source).rpartition("/")[0] or camera_namespace(a.source)
        is_beside = bool(home) and b.source.startswith(f"{home}/") and _is_ahead(other)
        return b.kind == "lidar" and (
            "optical" in a.frame or is_beside or bool({"rgb", "rgba"} & {*other.fields})
        )
    if a.kind != b.kind:
        # A driver's scan is in the sensor's own frame; in the robot's, it may be of any sensor.
        return "base_" not in a.frame
    return differ_by_processing(a.source, b.source) or _are_returns(first, other) or _coincide(first, other)


def _is_ousters(sensor: Sensor) -> bool:
    return without_transport(sensor.source).endswith(_OUSTERS_PICTURES)


def _size(findings: Findings) -> float:
    """Its pixels or points; zero if they cannot be had."""
    with suppress(InputError):
        if isinstance(findings.image, Image):
            return findings.image.grey.size
    return float(np.median([len(each.points) for each in findings.clouds] or [0]))


def _is_ahead(findings: Findings) -> bool:
    """Whether all its points lie along z, as a camera's do."""
    return bool(findings.clouds) and bool((findings.clouds[0].points[:, 2] > 0).all())


def _nearest_in_time(a: Findings, b: Findings) -> tuple[Cloud, Cloud]:
    return min(
        ((x, y) for x in a.clouds for y in b.clouds), key=lambda pair: abs(pair[0].stamp - pair[1].stamp)
    )


def _are_returns(a: Findings, b: Findings) -> bool:
    """As points and points2 are: numbered topics of one namespace, whose stamps are the same."""
    names = sorted((a.sensor.source, b.sensor.source), key=len)
    is_numbered = names[1].removeprefix(names[0]).strip("_") == "2" and names[0].count("/") > 1
    if not (is_numbered and b.clouds):
        return is_numbered
    return bool(a.clouds) and len({each.stamp for each in _nearest_in_time(a, b)}) == 1


def _coincide(a: Findings, b: Findings) -> bool:
    """Whether the smaller cloud is a part of the larger. In the robot's frame, two LiDARs see one room."""
    from scipy.spatial import cKDTree

    if not (a.clouds and b.clouds):
        return False
    small, large = sorted((each.points for each in _nearest_in_time(a, b)), key=len)
    within = _ROUNDING if is_robots_frame(a.sensor.frame) else _NOISE
    tree = cKDTree(large, balanced_tree=False, compact_nodes=False)
    distances = tree.query(small[:: len(small) // _POINTS + 1], distance_upper_bound=within)[0]
    return bool(np.isfinite(distances).mean() >= _COINCIDING)
