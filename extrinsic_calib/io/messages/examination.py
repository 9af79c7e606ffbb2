"""Says from a sample of a topic's messages which sensors it carries, and how each must be read."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.messages.cloud_checks import check_clouds, corrected, is_planar
from extrinsic_calib.io.messages.findings import Findings, assumed_of, findings_of
from extrinsic_calib.io.messages.header import frame_of
from extrinsic_calib.io.messages.scan_checks import Runs, check_scans
from extrinsic_calib.io.messages.sectors import SectorJoiner, sectors_in
from extrinsic_calib.io.messages.topics import CLOUD, SCAN, decode_for, sensor_of
from extrinsic_calib.io.messages.video import VideoDecoder, codec_of
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.measurement import Cloud
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings

_COUNTING = 8  # messages in a row with new frames


def frames_in(messages: Sequence[Any]) -> list[str]:
    """The frames that consecutive messages name. None if each names a new one, as drivers that count do."""
    counts = Counter(filter(None, map(frame_of, messages)))
    return [] if len(counts) == len(messages) >= _COUNTING else list(counts)


def examine_topic(
    topic: str, type_name: str, runs: Runs, settings: Settings, tree: FrameTree
) -> list[Findings]:
    """`runs` are of consecutive messages, and none is empty. A topic has a sensor for each of its frames."""
    sensor = sensor_of(topic, type_name, runs[0][0], settings)
    frames = frames_in(runs[0])
    if topic.strip("/") in {each.strip("/") for each in settings.frames} or not frames:
        return [examine(sensor, type_name, runs, settings, tree)]
    frames += [each for run in runs[1:] for each in frames_in(run)]
    found = []
    for frame in dict.fromkeys(frames):
        own = [kept for run in runs if (kept := [each for each in run if frame_of(each) in (frame, "")])]
        first = next(each for run in own for each in run if frame_of(each))
        sensor = sensor_of(topic, type_name, first, settings)
        if len({*frames}) > 1:
            sensor = sensor.with_quirks(frame_id=frame, is_shared=True)
        findings = examine(sensor, type_name, own, settings, tree)
        findings.share *= sum(map(len, own)) / sum(map(len, runs))
        findings.frame_id = frame
        found.append(findings)
    if len(found) > 1:
        found[0].remark(
            f"it names the frames {', '.join(dict.fromkeys(frames))}, and each is taken for a sensor; "
            f"if they are one, give --frames {topic}={frames[0]}"
        )
    return found


def examine(
    sensor: Sensor, type_name: str, runs: Runs, settings: Settings, tree: FrameTree | None
) -> Findings:
    """A camera's lens is not judged here, nor is the unit of a depth image, since both need intrinsics."""
    findings, assumed = findings_of(sensor, settings), assumed_of(sensor, settings)
    if type_name == SCAN:
        with suppress(InputError):  # it is reported when it is read
            check_scans(findings, runs, assumed)
    if type_name in (SCAN, CLOUD):
        _examine_ranges(findings, type_name, runs, settings, tree)
    elif codec := codec_of(runs[0][0]):
        findings.set(video=codec)
        try:
            VideoDecoder(codec)
        except InputError as error:
            findings.unusable, findings.is_readable = str(error), False
    elif not sensor.depth:
        findings.image = decode_for(findings.sensor, type_name, runs[0][0])
    return findings


def _examine_ranges(
    findings: Findings, type_name: str, runs: Runs, settings: Settings, tree: FrameTree | None
) -> None:
    as_published = findings.sensor.with_quirks(is_mirrored=False)
    wanted = [runs[0], *(run[:1] for run in runs[1:])]
    first, *later = (_clouds(as_published, type_name, run) for run in wanted)
    if not (spread := [each[0] for each in (first, *later) if each]):
        return
    if type_name == CLOUD:
        findings.fields = [each.name.lower() for each in runs[0][0].fields]
        if all(map(is_planar, spread)):
            findings.sensor = replace(findings.sensor, kind="range_finder")
            findings.remark("its points all have z = 0, so it is taken for a 2D range finder")
    check_clouds(findings, spread, settings, tree)
    findings.clouds = [corrected(each, findings.sensor) for each in first or spread]
    if sectors := sectors_in(findings.clouds):
        joiner = SectorJoiner[None](*sectors)
        sweeps = [sweep for each in findings.clouds for _, sweep in joiner.push(each, None)]
        findings.set(sectors=sectors)
        findings.share = (len(sweeps) + 0.5) / len(findings.clouds)
        findings.remark("its messages are sectors of a sweep, and are joined")


def _clouds(sensor: Sensor, type_name: str, messages: Sequence[Any]) -> list[Cloud]:
    """Those that can be read and hold returns."""
    clouds = []
    for message in messages:
        with suppress(InputError):
            if isinstance(cloud := decode_for(sensor, type_name, message), Cloud) and len(cloud.points):
                clouds.append(cloud)
    return clouds
