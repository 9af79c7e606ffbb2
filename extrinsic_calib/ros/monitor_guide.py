"""The monitor's states, proposal and history, as its progress."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.monitor.history import EVENTS
from extrinsic_calib.monitor.monitor import CALIBRATED, CANNOT_TELL, DRIFTED, RECALIBRATING, Monitor
from extrinsic_calib.report.live.progress import Progress, Step
from extrinsic_calib.report.live.sections import pose_rows
from extrinsic_calib.report.live.steps import Card, sigma_bars
from extrinsic_calib.ros.guide import Guide
from extrinsic_calib.ros.runtime import Process

_STEPS = {  # the gravest first
    DRIFTED: Step("A sensor moved", "alert", "bad"),
    RECALIBRATING: Step("Keep driving", "move", "warn"),
    CANNOT_TELL: Step("Cannot tell", "wait", "idle"),
    CALIBRATED: Step("All is well", "done", "good"),
}
_READY, _WAITING = Step("New pose ready", "alert", "bad"), Step("Waiting", "wait", "idle")
_HISTORY_BYTES = 8000  # at the end of the log of events, which are shown


class MonitorGuide:
    def __init__(self, running: Process, settings: Settings) -> None:
        self._guide, self._settings = Guide(running), settings

    def wait(self, reason: str) -> None:
        self._guide.show(Progress(_WAITING, f"The monitor has not started: {reason}."), {"actions": []})

    def report(self, monitor: Monitor, states: Mapping[str, tuple[str, str]], earlier: FrameTree) -> None:
        """`states` are each sensor's, with a sentence. The poses shown are the proposed ones, if any are."""
        proposal, in_force = monitor.proposal, monitor.calibration
        shown, cards = proposal.calibration if proposal else in_force, []
        for frame, (state, sentence) in states.items():
            bars = sigma_bars(shown.others[frame], self._settings) if frame in shown.others else ()
            cards.append(Card(frame, state, _STEPS[state].tone, sentence, (), bars[:2], bars[2:]))
        gravest = min(cards, key=lambda card: list(_STEPS).index(card.state))
        can_accept = proposal is not None and not proposal.refusal
        step, detail = _READY if can_accept else _STEPS[gravest.state], f"{gravest.frame}: {gravest.advice}"
        if gravest.state == CALIBRATED:
            detail = "Every sensor agrees with the calibration."
        sections = {
            "cards": cards,
            "poses": pose_rows(shown, earlier),
            "new": "Proposed" if proposal else "In force",
            "history": self._history(),
            "actions": ["accept"] * can_accept + ["rollback"] * monitor.can_roll_back,
        }
        self._guide.show(Progress(step, detail, bars=gravest.sigmas), sections)
        self._guide.plot(in_force)

    def _history(self) -> list[Any]:
        """The last events, newest first. They come from the file, which also has those before a restart."""
        events = []
        with suppress(OSError), Path(self._settings.out, EVENTS).open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _HISTORY_BYTES, 0))
            for line in file:
                with suppress(ValueError):  # the first and the last may be cut
                    events.append(json.loads(line))
        return events[::-1]
