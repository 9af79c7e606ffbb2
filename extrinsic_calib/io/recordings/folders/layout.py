"""Finds the sensors in a folder of files, however they are laid out, and accounts for every other file."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.calibration import CALIBRATION
from extrinsic_calib.io.files.text import visible
from extrinsic_calib.io.recordings.cloud_files import CLOUD_SUFFIXES, GENERAL_SUFFIXES, why_no_cloud
from extrinsic_calib.io.recordings.folders import numbering
from extrinsic_calib.io.recordings.folders.stamps import STAMP_FILES
from extrinsic_calib.io.recordings.folders.video import VIDEO_SUFFIXES, Video, probe

Medium = Literal["camera", "lidar"]
IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm", ".ppm")
_USUAL = (".png", ".jpg", ".jpeg", ".bmp", ".pcd", ".ply", ".xyz", ".bin")  # these win over a copy in another
NO_VIDEO = -1  # in place of a frame's number
_DEEPEST = 3  # folders below the input
_TRIED = 3  # files of a general format, before their like are taken to hold no clouds
_SHOWN = 5  # names in a note


@dataclass(frozen=True)
class Series:
    """One sensor's files, by stem. `home` is their folder, or the one above it if theirs is called data."""

    home: Path
    medium: Medium
    files: dict[str, Path]
    label: str = ""  # what tells them from other sensors' files in the same folder
    video: Video | None = None

    @property
    def stems(self) -> list[str]:
        """In order. Those of a video are its frames' numbers."""
        return list(map(str, range(self.video.count))) if self.video else numbering.in_order(self.files)

    def place_of(self, stem: str) -> tuple[Path, int]:
        """The file, and the frame's number in it."""
        return (self.video.path, int(stem)) if self.video else (self.files[stem], NO_VIDEO)


@dataclass
class Layout:
    """`others` has every file that is no sensor's, with the reason if there is one to give."""

    root: Path
    sensors: dict[str, Series] = field(default_factory=dict)
    others: dict[Path, str] = field(default_factory=dict)

    def passed_over(self, used: Collection[Path]) -> list[str]:
        """A note for each folder and reason. `used` are the resolved paths of files that served otherwise."""
        groups: dict[tuple[Path, str], list[str]] = {}
        for path, reason in self.others.items():
            if path.resolve() not in used:
                groups.setdefault((path.parent, reason), []).append(path.name)
        return [
            f"Passed over in {folder}: {some_of(names)}{f' ({reason})' * bool(reason)}."
            for (folder, reason), names in groups.items()
        ]


def some_of(names: Collection[str]) -> str:
    """Every name, but of a long run of numbered files only the first and the last."""
    runs: dict[str, list[str]] = {}
    for name in numbering.in_order(names):
        runs.setdefault(re.sub(r"\d+", "/", name), []).append(name)
    return ", ".join(
        f"{len(run)} files from {run[0]} to {run[-1]}" if len(run) > _SHOWN else ", ".join(run)
        for run in runs.values()
    )


def layout_of(root: Path, wanted: Collection[str]) -> Layout:
    """`wanted` are sensors that the user named, which are kept wherever they are."""
    layout = Layout(root)
    found = [each for folder, files in _walk(root, layout, 0) for each in _series_in(folder, files, layout)]
    layout.sensors = _named(_split(found), root)
    for name, reason in _strays(layout).items():
        if name not in wanted:
            hint = f"{reason}; to use it, name {name} in --sensors"
            layout.others |= dict.fromkeys(layout.sensors.pop(name).files.values(), hint)
    return layout


def _walk(folder: Path, layout: Layout, depth: int) -> Iterator[tuple[Path, list[Path]]]:
    children = visible(folder)
    yield folder, [each for each in children if not each.is_dir()]
    for child in filter(Path.is_dir, children):
        try:
            if (child / CALIBRATION).exists() and (child / "observations.jsonl").exists():
                layout.others[child] = "a result"
            elif depth == _DEEPEST:
                layout.others[child] = f"over {_DEEPEST} folders deep"
            else:
                yield from _walk(child, layout, depth + 1)
        except PermissionError:
            layout.others[child] = "it may not be read"


def _series_in(folder: Path, files: list[Path], layout: Layout) -> Iterator[Series]:
    def having(suffixes: Collection[str]) -> list[Path]:
        return [each for each in files if each.suffix.lower() in suffixes]

    is_inner = folder.name == "data" and layout.root not in (folder, folder.parent)
    home, others = folder.parent if is_inner else folder, layout.others
    others |= dict.fromkeys(files, "")
    images = _one_for_each_stem(having(IMAGE_SUFFIXES), others)
    general = _clouds_among(having(GENERAL_SUFFIXES), others)
    clouds = _one_for_each_stem([*having(set(CLOUD_SUFFIXES) - set(GENERAL_SUFFIXES)), *general], others)
    found = [Series(home, "camera", images), Series(home, "lidar", clouds)]
    for path in having(VIDEO_SUFFIXES):
        try:
            if not images:  # a video beside pictures was made from them, or they from it
                found.append(Series(home, "camera", {path.stem: path}, path.stem, probe(path)))
        except InputError as error:
            others[path] = str(error)
    for series in found:
        for path in series.files.values():
            del others[path]
    return (each for each in found if each.files)


def _one_for_each_stem(files: list[Path], others: dict[Path, str]) -> dict[str, Path]:
    chosen: dict[str, Path] = {}
    for file in sorted(files, key=lambda each: each.suffix.lower() not in _USUAL):
        first = chosen.setdefault(file.stem, file)
        if first != file and file.suffix.lower() in _USUAL:
            raise InputError(f"{first} and {file.name} are one instant; keep one")
        if first != file:
            others[file] = f"the {first.suffix} of that name is used"
    return chosen


def _clouds_among(files: list[Path], others: dict[Path, str]) -> list[Path]:
    """Text and NumPy files hold labels, poses and stamps too, so some of each kind are tried."""
    kinds: dict[str, list[Path]] = {}
    for file in files:
        if not file.name.startswith(("timestamps", *STAMP_FILES)):
            kinds.setdefault(re.sub(r"\d+", "/", file.name), []).append(file)
    clouds = []
    for kind in kinds.values():
        if all(faults := [why_no_cloud(each) for each in kind[:_TRIED]]):
            others |= dict.fromkeys(kind, f"not read as a cloud: {faults[0]}" if len(kind) > 1 else "")
        else:
            clouds += kind
    return clouds


def _split(found: Sequence[Series]) -> list[Series]:
    """left1 and right1 in one folder are two sensors, unless another sensor has a left1 too."""
    keyings = (numbering.by_stem, numbering.by_what_differs)
    keys = numbering.best_keys([each.files for each in found], keyings)
    uses, parts = numbering.uses(keys), []
    for series, own in zip(found, keys, strict=True):
        names = numbering.labels_and_numbers(series.files)
        labels = Counter(label for label, _ in names.values())
        numbers = [number for _, number in names.values() if number]
        is_alone = all(uses[key] == 1 for key in own.values())
        is_several = len(set(numbers)) < len(numbers) or numbering.epoch_stamps(series.files)
        if series.video:
            parts.append(series)
        elif len(labels) == 1 or (is_alone and is_several):
            for label in labels:
                files = {stem: path for stem, path in series.files.items() if names[stem][0] == label}
                parts.append(replace(series, files=files, label=label))
        else:
            label, count = labels.most_common(1)[0]
            parts.append(replace(series, label=label * (2 * count > len(names))))
    return parts


def _named(found: Sequence[Series], root: Path) -> dict[str, Series]:
    """By its folder, and by its label too if it shares that. Folders that all of them are in are left off."""
    homes, labels = Counter(each.home for each in found), Counter((each.home, each.label) for each in found)
    paths = []
    for each in found:
        own = (
            each.label if each.label and labels[each.home, each.label] == 1 else f"{each.label}_{each.medium}"
        )
        is_shared = each.home == root or homes[each.home] > 1
        paths.append((*each.home.relative_to(root).parts, *[own.removeprefix("_")] * is_shared))
    while len({each[0] for each in paths}) == 1 and all(each[1:] for each in paths):
        paths = [each[1:] for each in paths]
    named: dict[str, Series] = {}
    for path, series in zip(paths, found, strict=True):
        if (first := named.setdefault("/".join(path), series)) is not series:
            a, b = (next(iter(each.files.values())) for each in (first, series))
            raise InputError(f"{a} and {b} would be sensors of one name; give each sensor a folder")
    return named


def _strays(layout: Layout) -> dict[str, str]:
    """What only looks like a sensor, such as a figure or a folder of spare copies, with the reason."""
    sensors, homes = layout.sensors, Counter(each.home for each in layout.sensors.values())
    plain = {
        name: each
        for name, each in sensors.items()
        if homes[each.home] == 1
        and any(
            path.parent.parent == layout.root and path.suffix.lower() in _USUAL
            for path in each.files.values()
        )
    }
    keys = numbering.best_keys([each.files for each in sensors.values()])
    uses, videos = numbering.uses(keys), [each for each in sensors.values() if each.video]

    def is_paired(series: Series, own: dict[str, str]) -> bool:
        if series.video:
            return len(videos) > 1 or any(len(each.files) == series.video.count for each in sensors.values())
        has_times = numbering.epoch_stamps(own) or any((series.home / each).exists() for each in STAMP_FILES)
        return bool(has_times) or any(uses[key] > 1 for key in own.values())

    paired = {name for (name, each), own in zip(sensors.items(), keys, strict=True) if is_paired(each, own)}
    strays = {}
    for name in sensors.keys() - (plain.keys() if len(plain) > 1 else set()):
        series = sensors[name]
        is_spare = series.home.parent != layout.root and series.medium in {
            each.medium for each in plain.values()
        }
        if name not in paired and len(paired) > 1:
            strays[name] = "no other sensor's files go with it"
        elif len(series.stems) == 1 and sum(len(sensors[each].stems) > 1 for each in paired) > 1:
            strays[name] = "it is the only file of its kind"
        elif is_spare and len(plain) > 1:
            strays[name] = "the other sensors each have a folder directly in the input"
    return dict(sorted(strays.items()))
