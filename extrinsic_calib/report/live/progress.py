"""How far a live run has come, in one form for the page, the detections image and the terminal."""

import json
from dataclasses import asdict, dataclass
from typing import Any, Literal

from extrinsic_calib.errors import InputError

Tone = Literal["idle", "busy", "good", "warn", "bad"]
_CELLS = 10  # of the bar in the terminal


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

    def line(self) -> str:
        """For a terminal. It gives the detail only for a doubt, which more data will not mend."""
        if self.share is None:
            return f"{self.step.words}."
        full = int(_CELLS * self.share)
        line = f"[{'#' * full}{'-' * (_CELLS - full)}] {self.share:.0%} {self.step.words}."
        return f"{line} {self.detail}" if self.step.tone == "warn" else line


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
