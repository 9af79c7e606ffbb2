"""The report's list of views, with their close-ups and the command that leaves some out."""

import shlex
from collections.abc import Sequence
from typing import Any

from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.model.views import Outcome
from extrinsic_calib.report.close_ups import BANDS, CloseUp


def view_list(calibration: Calibration, settings: Settings, close_ups: Sequence[CloseUp]) -> dict[str, Any]:
    """What the template needs; nothing, for a method that lists no views."""
    if not (views := calibration.report_data.views):
        return {}
    rows = [
        {
            "name": view.name,
            "is_left_out": view.is_left_out,
            "cells": {frame: outcome_cell(each) for frame, each in view.outcomes.items()},
            "close_ups": [each for each in close_ups if each.view == view.name],
        }
        for view in views
    ]
    return {
        "frames": list(views[0].outcomes),
        "rows": rows,
        "pictured": sum(bool(row["close_ups"]) for row in rows),
        "bands": BANDS if any(each.source for each in close_ups) else (),
        "command": f"extrinsic-calib solve {shlex.quote(settings.out)}",
        "left_out": [view.name for view in views if view.is_left_out],
    }


def outcome_cell(outcome: Outcome) -> dict[str, str]:
    metres = outcome.metres
    figures = [] if metres is None else [f"{1000 * metres:.{1 + (metres < 1e-3)}f} mm"]
    figures += [] if outcome.pixels is None else [f"{outcome.pixels:.2f} px"]
    text = ", ".join(figures)
    if outcome.reason:
        text = f"{outcome.reason} ({text})" if text else outcome.reason
    return {"text": text, "style": "failed" if outcome.is_suspect else "faint" if outcome.reason else ""}
