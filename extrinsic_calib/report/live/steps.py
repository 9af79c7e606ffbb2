"""Turns each sensor's coverage and sigmas into bars, and the emptiest bar into the next step.

The goals of coverage only steer the person. The verdict alone says when a run is done.
"""

from dataclasses import dataclass

import numpy as np

from extrinsic_calib.estimation.verdict import AMPLE_PLACES, limits_of, worst_sigmas
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.report.live.progress import Bar, Progress, Step

DONE, _IN_DOUBT = Step("Done", "done", "good"), Step("Check the rig", "alert", "warn")
_NOT_YET = 0.95  # the most that a run's share can be until every sensor is good
_AXES = ("x", "y", "z", "about x", "about y", "about z")


@dataclass(frozen=True)
class _Goal:
    """`step` fills it. Where there is none, any new place does."""

    label: str
    enough: float
    unit: str = ""
    step: Step | None = None


@dataclass(frozen=True)
class _Script:
    """What to say before a sensor has detections, and when any place will do. `goals` go by coverage key."""

    first: Step
    more: Step
    goals: dict[str, _Goal]


_PLACES = {
    "places": _Goal("Places", AMPLE_PLACES),
    "depth": _Goal("Near and far", 1.0, " m", Step("Go near and far", "depth")),
}
_IMAGE = _Goal("Image", 70, "%", Step("Reach the edges", "edges"))  # only for a lens that was not given
_SURFACES = _Goal("On surfaces", 200, step=Step("Pass near things", "depth"))
_MOVE_THE_RIG = Step("Move the rig", "move")
_NO_TARGET = _Script(
    _MOVE_THE_RIG,
    Step("Keep going", "move"),
    {
        "turned_axes": _Goal("Axes turned", 2, step=Step("Turn and tilt", "turn")),
        "on_surfaces": _SURFACES,
        "driven": _Goal("Driven", 5, " m", Step("Drive straight on", "move")),
        "turned_deg": _Goal("Turned", 360, "°", Step("Turn both ways", "turn")),
    },
)
_SCRIPTS = {
    "refine": _Script(_MOVE_THE_RIG, Step("Find a new view", "move"), {"on_surfaces": _SURFACES}),
    "sphere": _Script(
        Step("Show the ball", "ball"),
        Step("Move the ball", "move"),
        {
            **_PLACES,
            "width": _Goal("Left and right", 1.5, " m", Step("Go left and right", "across")),
            "height": _Goal("High and low", 0.7, " m", Step("Go high and low", "upright")),
        },
    ),
    "board": _Script(
        Step("Show the board", "board"),
        Step("Hold a new pose", "board"),
        {
            **_PLACES,
            "turn_deg": _Goal("Turn", 50, "°", Step("Turn left and right", "turn")),
            "lean_deg": _Goal("Lean", 50, "°", Step("Lean back and forth", "lean")),
        },
    ),
    "wall": _Script(
        Step("Aim at the board", "board"),
        _MOVE_THE_RIG,
        {
            "places": _PLACES["places"],
            "turn_deg": _Goal("Turn", 40, "°", Step("Turn the rig", "turn")),
            "lean_deg": _Goal("Tilt", 40, "°", Step("Tilt the rig", "lean")),
        },
    ),
    "corner": _Script(Step("Aim at a corner", "corner"), _MOVE_THE_RIG, _PLACES),
}


@dataclass(frozen=True)
class Card:
    """All that is shown of one sensor. `sigmas` are in the worst directions, and `axes` on the six axes."""

    frame: str
    state: str
    tone: str
    advice: str
    coverage: tuple[Bar, ...] = ()
    sigmas: tuple[Bar, ...] = ()
    axes: tuple[Bar, ...] = ()
    facts: str = ""

    @property
    def share(self) -> float:
        if self.tone == "good":
            return 1.0
        parts = [min(bar.share for bar in bars) for bars in (self.coverage, self.sigmas) if bars]
        return min(float(np.mean(parts)), _NOT_YET) if parts else 0.0


def first_step(settings: Settings) -> Step:
    return _script(settings).first


def cards_of(calibration: Calibration, settings: Settings) -> list[Card]:
    """The reference has one only while it has a lens to calibrate."""
    cards = []
    for frame, result in calibration.sensors.items():
        coverage = tuple(bar for bar, _ in _coverage(calibration, frame, settings))
        advice, tone = " ".join(result.advice), {"good": "good", "weak": "busy"}.get(result.verdict, "idle")
        if frame != calibration.reference:
            state, bars = result.verdict if result.pose else "no pose yet", sigma_bars(result, settings)
            cards.append(Card(frame, state, tone, advice, coverage, bars[:2], bars[2:], _facts(result)))
        elif coverage:
            cards.append(Card(frame, "reference", "good", advice, coverage))
    return cards


def progress_of(calibration: Calibration, settings: Settings) -> Progress:
    cards = [card for card in cards_of(calibration, settings) if card.frame in calibration.others]
    if not cards:
        return Progress(first_step(settings), share=0.0)
    last = min(cards, key=lambda card: card.share)
    bars, share = (*last.coverage, *last.sigmas), float(np.mean([card.share for card in cards]))
    if calibration.is_good:
        return Progress(DONE, "Every sensor is good.", 1.0, bars)
    step = _next_step(calibration, last, settings)
    return Progress(step, f"{last.frame}: {last.advice}", min(share, _NOT_YET), bars)


def sigma_bars(result: SensorResult, settings: Settings) -> tuple[Bar, ...]:
    """Position and rotation in their worst directions, then the six axes. A share is limit over sigma."""
    if result.judged is None or result.sigmas is None:
        return ()
    limits = limits_of(settings)
    rows = zip(
        ("Position", "Rotation", *_AXES),
        (*worst_sigmas(result.judged), *np.nan_to_num(result.sigmas, nan=np.inf)),
        (2, 3, *range(6)),
        strict=True,
    )
    bars = []
    for label, sigma, axis in rows:
        scale, unit = (1000.0, " mm") if axis < 3 else (180 / np.pi, "°")
        text = f"±{_figure(scale * sigma)} / {scale * limits[axis]:g}{unit}"
        bars.append(Bar(label, _filled(limits[axis], max(sigma, limits[axis])), text))
    return tuple(bars)


def _next_step(calibration: Calibration, card: Card, settings: Settings) -> Step:
    result, script = calibration.sensors[card.frame], _script(settings)
    if result.pose is None:
        is_seen = all(_has_detections(calibration, frame) for frame in (card.frame, calibration.reference))
        return script.more if is_seen else script.first
    has_enough = result.coverage.get("places", result.views) >= AMPLE_PLACES
    if has_enough and all(bar.share == 1 for bar in card.sigmas):
        return _IN_DOUBT  # it is weak for a reason that more data will not mend
    goals = [
        each
        for frame in (card.frame, calibration.reference)
        for each in _coverage(calibration, frame, settings)
    ]
    unmet = [(bar.share, goal.step or script.more) for bar, goal in goals if bar.share < 1]
    return min(unmet, key=lambda each: each[0])[1] if unmet else script.more


def _has_detections(calibration: Calibration, frame: str) -> bool:
    views = calibration.report_data.views
    return any(len(each.table) for view in views for each in view.observations.get(frame, ()))


def _coverage(calibration: Calibration, frame: str, settings: Settings) -> list[tuple[Bar, _Goal]]:
    covered = calibration.sensors[frame].coverage
    goals = {} if frame == calibration.reference else _script(settings).goals
    values = [(covered[key], goal) for key, goal in goals.items() if key in covered]
    if "image" in covered and calibration.given_lens(frame) is None:
        values.append((100 * covered["image"], _IMAGE))
    return [
        (
            Bar(goal.label, _filled(value, goal.enough), f"{round(value, 1):g} / {goal.enough:g}{goal.unit}"),
            goal,
        )
        for value, goal in values
    ]


def _script(settings: Settings) -> _Script:
    return _SCRIPTS.get(settings.method, _NO_TARGET)


def _filled(part: float, whole: float) -> float:
    """Rounded down, so that only a goal that is met gives a full bar."""
    return float(np.floor(1000 * np.clip(np.nan_to_num(part / whole), 0, 1)) / 1000)


def _facts(result: SensorResult) -> str:
    facts = [f"{result.views} measurements"] if result.views else []
    if result.left_out_error is not None:
        facts.append(f"held-out residual {_figure(1000 * result.left_out_error)} mm")
    if result.time_offset_sigma is not None:
        facts.append(f"clock {1000 * result.time_offset:+.1f} ms")
    return ", ".join(facts)


def _figure(value: float) -> str:
    return "∞" if value >= 1e4 else f"{value:.0f}" if value >= 10 else f"{value:.2g}"
