"""Gives each of a folder's frames its time: from its name, from a file of stamps, or by counting."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.recordings.folders import numbering
from extrinsic_calib.io.recordings.folders.layout import Layout, Series, some_of
from extrinsic_calib.io.recordings.folders.stamps import stamp_file, stamps_in
from extrinsic_calib.io.recordings.recording import STILL_SPACING
from extrinsic_calib.model.measurement import SECOND

_YEAR_2000 = 946_684_800 * SECOND  # earlier stamps count from the recording's start


@dataclass
class Timeline:
    """`stamps` are by sensor and stem."""

    stamps: dict[str, dict[str, int]]
    is_timed: bool  # by the data itself
    notes: list[str] = field(default_factory=list)


def timeline_of(layout: Layout, sensors: Mapping[str, Series], rate: float | None, after: int) -> Timeline:
    """Times that are made up, or that count from zero, come later than `after`."""
    recorded = {} if rate else {name: _recorded(layout, each) for name, each in sensors.items()}
    if stamps := {name: own for name, own in recorded.items() if own and all(recorded.values())}:
        for each in sensors.values():
            layout.others.pop(stamp_file(each.home, layout.root) or Path(), None)
        shift = after + SECOND if max(max(own.values()) for own in stamps.values()) < _YEAR_2000 else 0
        return Timeline({name: {s: t + shift for s, t in own.items()} for name, own in stamps.items()}, True)
    line = _counted(sensors, rate, after)
    if timed := [name for name, own in recorded.items() if own]:
        untimed = ", ".join(name for name in sensors if name not in timed)
        line.notes.append(f"The times of {', '.join(timed)} are not used, since {untimed} has none.")
    return line


def _recorded(layout: Layout, series: Series) -> dict[str, int] | None:
    if not series.video and (stamps := numbering.epoch_stamps(series.files)):
        return stamps
    if path := stamp_file(series.home, layout.root):
        try:
            return stamps_in(path, series.stems)
        except InputError as error:
            layout.others[path] = str(error)
    return None


def _counted(sensors: Mapping[str, Series], rate: float | None, after: int) -> Timeline:
    files = {name: each.files for name, each in sensors.items() if not each.video}
    keys = dict(zip(files, numbering.best_keys(list(files.values())), strict=True))
    uses = numbering.uses(list(keys.values()))
    spacing = SECOND / rate if rate else STILL_SPACING
    times = {key: after + round(i * spacing) for i, key in enumerate(numbering.in_order(uses), 1)}
    line = Timeline(
        {name: {stem: times[key] for stem, key in own.items()} for name, own in keys.items()}, False
    )
    for name, own in keys.items():
        alone = [files[name][stem].name for stem, key in own.items() if uses[key] == 1]
        if alone and len(keys) > 1:
            line.notes.append(
                f"{name}: no other sensor has a file of the same name or number as {some_of(alone)}."
            )
    for name, series in sensors.items():
        if not (video := series.video):
            continue
        if video.count == len(times):
            stamps, how = list(times.values()), "in turn with the other sensors' files"
        elif files and not rate:
            raise InputError(
                f"{video.path} has {video.count} frames for {len(times)} instants of the other sensors; "
                "if those are consecutive and start with it, give their --rate, and otherwise give each "
                "sensor a timestamps.txt"
            )
        else:
            own_rate = video.rate if files else rate or video.rate
            stamps = [
                after + round((spacing if files else SECOND) + i * SECOND / own_rate)
                for i in range(video.count)
            ]
            how = f"at an even {own_rate:g} Hz, starting together with the other sensors"
            line.is_timed = not files
        line.stamps[name] = dict(zip(series.stems, stamps, strict=True))
        line.notes.append(f"The {video.count} frames of {video.path} are taken {how}.")
    return line
