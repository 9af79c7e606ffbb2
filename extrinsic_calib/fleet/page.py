"""fleet.html: one page that needs no other file, no script and no network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from urllib.parse import quote

import jinja2
import numpy as np

from extrinsic_calib import __version__
from extrinsic_calib.fleet.jobs import Job
from extrinsic_calib.fleet.outcome import ANSWERS, FINE, Outcome
from extrinsic_calib.fleet.table import NOT_RUN, date_text
from extrinsic_calib.fleet.vehicles import Point, vehicles_of
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.report.output import REPORT
from extrinsic_calib.report.page.charts import Axis

_WIDTH, _HEIGHT, _DAY = 400.0, 110.0, 86400.0
_BESIDE = 3.0  # pixels between the marks of the three axes
_MOST_POINTS = 60  # the latest are drawn
_PARTS = (("position", "mm", 1000.0, 0.05, 2.0), ("rotation", "degrees", 180 / np.pi, np.radians(1), 0.05))


@dataclass(frozen=True)
class Plot:
    """For each of x, y and z, SVG paths of the line, the dots and the error bars, with y upwards."""

    title: str
    x: Axis
    y: Axis
    paths: list[tuple[str, str, str]]


def fleet_html(jobs: Sequence[Job], outcomes: Mapping[str, Outcome]) -> str:
    style = files("extrinsic_calib.report.page").joinpath("page.css").read_text("utf-8")
    return _template().render(
        vehicles=vehicles_of(jobs, outcomes), jobs=len(jobs), style=style, version=__version__
    )


def _plots(frame: str, points: Sequence[Point]) -> list[Plot]:
    """The change from its first good pose. An axis that a job hardly saw is left out of that job's point."""
    plots = []
    placed = [x for x in points if x.finding.pose and x.finding.covariance is not None]
    for reference in dict.fromkeys(each.reference for each in placed):
        own = [each for each in placed if each.reference == reference][-_MOST_POINTS:]
        origin = next((each for each in own if each.finding.verdict in FINE), own[0])
        poses, covariances = zip(*((x.finding.pose, x.finding.covariance) for x in own), strict=True)
        changes = np.array([poses[own.index(origin)].change_to(each) for each in poses]).reshape(-1, 2, 3)
        sigmas = np.sqrt(np.diagonal(covariances, 0, 1, 2)).reshape(-1, 2, 3)
        across, times = _time_axis(own)
        for part, (name, unit, scale, unseen, least) in enumerate(_PARTS):
            values = scale * np.where(sigmas[:, part] < unseen, changes[:, part], np.nan)
            bars = 2 * scale * sigmas[:, part]
            reach = 1.1 * max(np.nan_to_num(np.abs(values) + bars).max(), least)
            up = Axis(unit, -reach, reach, _HEIGHT)
            paths = [
                _paths(across.place(times) + _BESIDE * (i - 1), up, values[:, i], bars[:, i])
                for i in range(3)
            ]
            plots.append(
                Plot(f"{frame} in {reference}: {name}, from that of {origin.job.name}", across, up, paths)
            )
    return plots


def _time_axis(points: Sequence[Point]) -> tuple[Axis, Array]:
    """By the recordings' dates, if they have any that are an hour apart."""
    dates = np.array([each.date or np.nan for each in points])
    label, times = "job", 1.0 + np.array([each.place for each in points])
    if np.ptp(dates) > _DAY / 24:
        label, times = f"days since {date_text(dates[0])[:10]}", (dates - dates[0]) / _DAY
    margin = 0.04 * np.ptp(times) or 0.5
    return Axis(label, times.min() - margin, times.max() + margin, _WIDTH), times


def _paths(x: Array, up: Axis, values: Array, bars: Array) -> tuple[str, str, str]:
    places = np.column_stack([x, *(up.place(values + each) for each in (0, -bars, bars))])
    rows = places[np.isfinite(values)].round().astype(int).tolist()
    return (
        "M" * bool(rows) + " ".join(f"{a} {b}" for a, b, *_ in rows),
        "".join(f"M{a} {b}h0" for a, b, *_ in rows),
        "".join(f"M{a} {low}V{high}" for a, _, low, high in rows),
    )


def _style(word: str) -> str:
    return "good" if word in FINE else "weak" if word in ("weak", "cannot tell", NOT_RUN) else "failed"


def _link(job: Job) -> str:
    return f"./{quote(job.name)}/{REPORT if job.command == 'calibrate' else ANSWERS}"


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.globals["plots"] = _plots
    environment.filters |= {"style": _style, "link": _link, "date": date_text}
    return environment.from_string(files("extrinsic_calib.fleet").joinpath("page.html").read_text("utf-8"))
