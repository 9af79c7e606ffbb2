"""Settles which lens a camera's images were taken through, where the names leave a choice or mislead."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.lens_errors import pixels_apart
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.messages.findings import Findings
from extrinsic_calib.io.messages.intrinsics import is_rectified
from extrinsic_calib.io.messages.names import is_among, words_of
from extrinsic_calib.io.messages.straight_edges import FEWEST_VOTES, Edges
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings

_DISTINCT = 0.5  # pixels between two lenses, for the choice to matter
_FIRST_IMAGES, _MORE_IMAGES = 3, 5
_TO_OVERRULE = 6  # edges, against names and numbers that agree
_OTHER_FOCAL = 0.02  # the share by which P's focal length must differ from K's to be mentioned


@dataclass(frozen=True)
class _Choice:
    info: str
    is_rectified: bool
    lens: Camera


def check_lens(
    findings: Findings,
    infos: Mapping[str, tuple[int, ...]],
    lens_of: Callable[[Sensor], Camera],
    images: Iterator[Array],
    settings: Settings,
) -> None:
    """Sets the quirks `info` and `rectified`, where the images overrule the names.

    `infos` ranks the CameraInfo topics that may be its own, the likeliest first. `lens_of` gives the lens for
    any such quirks. The grey `images` are only read if there is a choice.
    """
    sensor = findings.sensor
    by_name, is_given = is_rectified(sensor, settings), is_among(sensor, [*settings.raw, *settings.rectified])
    ways = [by_name] if is_given else [by_name, not by_name]
    if {"rect", "raw"} <= words_of(sensor.source) and not is_given:
        ways.reverse()  # image_proc has no such name; a RealSense gives it to images that are still distorted
    choices = _choices(sensor, infos or [""], ways, lens_of)
    is_readable = any(each.info == next(iter(infos), "") for each in choices)  # or else that is reported
    if not is_readable or len(distinct := _distinct(choices)) < 2:
        return
    samples = list(islice(images, _FIRST_IMAGES))
    sized = [each for each in choices if samples and samples[0].shape == (each.lens.height, each.lens.width)]
    first, *others = distinct = _distinct(sized) or distinct
    edges, best = Edges(samples if others else []), first
    is_usual = not by_name and len(infos) < 2  # nothing but the edges could speak against the names
    tallies = [edges.votes(first.lens, each.lens) for each in others]
    if any(against > own or (not is_usual and own < FEWEST_VOTES) for own, against in tallies):
        edges = Edges([*samples, *islice(images, _MORE_IMAGES)])
    for other in others:
        fewest = _TO_OVERRULE if is_usual else FEWEST_VOTES
        best = other if edges.straighter(best.lens, other.lens, fewest) is other.lens else best
    unsettled = [x for x in distinct if x is not best and edges.straighter(best.lens, x.lens) is None]
    findings.set(
        info=best.info if best.info != next(iter(infos), "") else "",
        rectified=None if best.is_rectified == by_name else best.is_rectified,
    )
    _tell_of_rectification(findings, best, distinct, unsettled, by_name)
    rivals = [
        x for x in _distinct([best, *choices]) if x.info != best.info and x.is_rectified == best.is_rectified
    ]
    if rivals:
        tied = [each for each in rivals if infos[each.info] <= infos[best.info] and each in unsettled]
        text = f"its intrinsics are taken from {best.info}, not {(tied or rivals)[0].info}"
        reason = "the names" if rivals[0] in unsettled else "the images"
        remedy = f"--intrinsics {sensor.source}=TOPIC"
        if tied:
            findings.doubt(f"{text}, though neither the names nor the images tell; settle it with {remedy}")
        else:
            findings.remark(f"{text}, going by {reason}; {remedy} overrules that")


def _choices(
    sensor: Sensor, infos: Iterable[str], ways: Sequence[bool], lens_of: Callable[[Sensor], Camera]
) -> list[_Choice]:
    choices = []
    for info in infos:
        for way in ways:
            with suppress(InputError):
                choices.append(_Choice(info, way, lens_of(sensor.with_quirks(info=info, rectified=way))))
    return choices


def _distinct(choices: Sequence[_Choice]) -> list[_Choice]:
    kept: list[_Choice] = []
    for each in choices:
        alike = (x for x in kept if (x.lens.width, x.lens.height) == (each.lens.width, each.lens.height))
        if all(x.lens != each.lens and pixels_apart(x.lens, each.lens) > _DISTINCT for x in alike):
            kept.append(each)
    return kept


def _tell_of_rectification(
    findings: Findings, best: _Choice, choices: Sequence[_Choice], unsettled: Sequence[_Choice], by_name: bool
) -> None:
    other = next((x for x in choices if x.info == best.info and x is not best), None)
    if other is None or not (by_name or best.is_rectified):  # a raw image by every sign is the usual case
        return
    taken, flag = ("rectified", "--raw") if best.is_rectified else ("raw", "--rectified")
    if other not in unsettled:
        reason = "since that makes their edges straight"
    else:
        reason = "by their name alone" if best.is_rectified else "since their intrinsics have distortion"
    text = (
        f"its images are taken as {taken}{', despite their name' * (best.is_rectified != by_name)}, {reason}"
    )
    if best.is_rectified and abs(best.lens.focal / other.lens.focal - 1) > _OTHER_FOCAL:
        text += f", with P's focal length of {best.lens.focal:.0f} and not K's of {other.lens.focal:.0f}"
    text += f"; {flag} {findings.sensor.source} overrules that"
    if best.is_rectified != by_name:
        findings.fault(f"{text}, and {'--rectified' if best.is_rectified else '--raw'} confirms it")
    else:
        findings.remark(text)
