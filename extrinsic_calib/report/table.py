"""The result as text for a terminal."""

import textwrap

import numpy as np

from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.report import corrections

_HEADINGS = ("sensor", "verdict", "x mm", "y mm", "z mm", "roll °", "pitch °", "yaw °", "clock ms", "views")
LARGE_OFFSET = 0.5  # seconds; a clock offset beyond this is shown even if it has no sigma


def summary(calibration: Calibration) -> str:
    rows: list[tuple[str, ...]] = [_HEADINGS]
    for frame, result in calibration.others.items():
        rows += _rows(frame, result)
    lines = [
        f"Poses in {calibration.reference} (p_reference = R p_sensor + t). "
        "Under each, one sigma along and about the reference's x, y and z.",
        "",
        *aligned(rows, left=2),
    ]
    for frame in calibration.sensors:
        if lens := corrections.lens_table(calibration, frame):
            lines += ["", f"The lens of {frame} ({lens.title}):", *aligned(lens.rows, left=1)]
    remarks = []
    for frame, result in calibration.sensors.items():
        sentences = [*result.advice, corrections.projection_sentence(calibration, frame)]
        sentences += [corrections.readout_sentence(result), corrections.corrections_sentence(result)]
        if any(sentences):
            remarks.append(f"{frame}: {' '.join(filter(None, sentences))}")
    remarks += filter(None, (corrections.lens_caution(calibration, frame) for frame in calibration.sensors))
    for paragraph in [*remarks, *calibration.notes]:
        lines += ["", textwrap.fill(paragraph, 100, subsequent_indent="  ", break_on_hyphens=False)]
    return "\n".join(lines)


def aligned(rows: list[tuple[str, ...]], left: int) -> list[str]:
    """Columns of text; the first `left` are flush left and the rest flush right."""
    widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def _rows(frame: str, result: SensorResult) -> list[tuple[str, ...]]:
    if result.pose is None:
        return [(frame, result.verdict, *"-" * 7, str(result.views))]

    def cells(sign: str, metres: list[float], radians: list[float]) -> list[str]:
        return [f"{sign}{1000 * x:.1f}" for x in metres] + [f"{sign}{np.degrees(x):.3f}" for x in radians]

    sigma = result.time_offset_sigma
    clock = (
        "-"
        if sigma is None and abs(result.time_offset) < LARGE_OFFSET
        else f"{1000 * result.time_offset:.1f}"
    )
    pose = cells("", list(result.pose.translation), list(result.pose.as_rpy()))
    if result.sigmas is None:
        return [(frame, result.verdict, *pose, clock, str(result.views))]
    sigmas = cells("±", list(result.sigmas[:3]), list(result.sigmas[3:]))
    return [
        (frame, result.verdict, *pose, clock, str(result.views)),
        ("", "", *sigmas, "" if sigma is None else f"±{1000 * sigma:.1f}", ""),
    ]
