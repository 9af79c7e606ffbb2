"""How far a live run has come, in one form for the page, the detections image and the terminal."""

import json
from dataclasses import asdict, dataclass
from typing import Any, Literal

from extrinsic_calib.errors import InputError

Tone = Literal["idle", "busy", "good", "warn", "bad"]
_CELLS = 10  # of the bar in the terminal
_QUIET, _STALLED = 4.0, 20.0  # seconds between two lines with the same step, and with no change at all


@dataclass(frozen=True)
class Bar:
    """Every bar fills as things get better. `share` is 1 once the goal or the limit is met."""

    label: str
    share: float
    text: str


@dataclass(frozen=True)
class Step:
    """A few short words, to be read from across a room. `sign` names one of the page's pictograms."""

    words: str
    sign: str
    tone: Tone = "busy"


@dataclass(frozen=True)
class Progress:
    """`detail` explains the step. `bars` are those of the sensor that has farthest to go.

    `share` is of the whole run, and None for the monitor, which has no end.
    """

    step: Step
    detail: str = ""
    share: float | None = None
    bars: tuple[Bar, ...] = ()

    def line(self, is_stalled: bool = False) -> str:
        """For a terminal. It gives the detail only if the run is stalled, or for a doubt."""
        if self.share is None:
            return f"{self.step.words}."
        full = int(_CELLS * self.share)
        line = f"[{'#' * full}{'-' * (_CELLS - full)}] {self.share:.0%} {self.step.words}."
        return f"{line} {self.detail}" if is_stalled or self.step.tone == "warn" else line


class Terminal:
    """Chooses what to print: a new step at once, a new share now and then, and why a run stalls."""

    def __init__(self) -> None:
        self._line, self._words, self._printed, self._is_explained = "", "", 0.0, False

    def news(self, progress: Progress, now: float) -> str:
        """Empty if there is none. `now` is in seconds."""
        line, waited = progress.line(), now - self._printed
        if line != self._line and (progress.step.words != self._words or waited >= _QUIET):
            self._line, self._words, self._printed, self._is_explained = line, progress.step.words, now, False
            return line
        if waited >= _STALLED and progress.step.tone == "busy" and not self._is_explained:
            self._is_explained = True
            return progress.line(is_stalled=True)
        return ""


def progress_json(progress: Progress, sections: dict[str, Any]) -> str:
    """`sections` are the rest of what the page shows."""
    return json.dumps(asdict(progress) | sections, default=asdict)


def parse_progress(text: str) -> Progress:
    """Of a text from the network. The sections are left out."""
    try:
        given = json.loads(text)
        step, share = given["step"], given["share"]
        return Progress(
            Step(str(step["words"]), str(step["sign"]), step["tone"]),
            str(given["detail"]),
            None if share is None else _share(share),
            tuple(Bar(str(bar["label"]), _share(bar["share"]), str(bar["text"])) for bar in given["bars"]),
        )
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError("the message on the progress topic is not a solver's") from error


def _share(value: Any) -> float:
    if not 0 <= value <= 1:
        raise ValueError(value)
    return float(value)
