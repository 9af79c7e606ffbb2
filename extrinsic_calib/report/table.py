"""The result as text for a terminal."""

import textwrap

import numpy as np

from extrinsic_calib.model.calibration import Calibration, SensorResult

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
    remarks = [
        f"{frame}: {' '.join(sentences)}"
        for frame, result in calibration.sensors.items()
        if (sentences := sentences_about(result))
    ]
    for paragraph in [*remarks, *calibration.notes]:
        lines += ["", textwrap.fill(paragraph, 100, subsequent_indent="  ", break_on_hyphens=False)]
    return "\n".join(lines)


def sentences_about(result: SensorResult) -> list[str]:
    sentences = list(result.advice)
    if error := result.corrections.get("focal_error"):
        sentences.append(
            f"Its focal length measures {100 * abs(error):.2f} % {'longer' if error > 0 else 'shorter'} "
            "than its intrinsics say. The pose is for the corrected value; calibrate the camera again."
        )
    if bias := result.corrections.get("range_bias"):
        sentences.append(
            f"Its ranges read {1000 * abs(bias):.1f} mm too {'long' if bias > 0 else 'short'}. "
            "The pose is for the corrected ranges."
        )
    return sentences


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
