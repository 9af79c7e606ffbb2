"""report.html: one page that needs no other file and no network."""

import base64
import hashlib
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np

from extrinsic_calib import __version__
from extrinsic_calib.estimation.verdict import listing, worst_sigmas
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.sensor import KIND_NAMES
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.report import corrections, uncertainty
from extrinsic_calib.report.close_ups import CloseUp
from extrinsic_calib.report.page import charts, projection_map
from extrinsic_calib.report.page.rig import drawing_of
from extrinsic_calib.report.page.view_list import view_list
from extrinsic_calib.report.pictures import Picture


def report_html(
    calibration: Calibration,
    settings: Settings,
    pictures: Sequence[Picture] = (),
    earlier: FrameTree | None = None,
    close_ups: Sequence[CloseUp] = (),
) -> str:
    """`earlier` has the poses from before; by default they are those of the recorded TF."""
    frames = [*calibration.others, calibration.reference]
    script = _text("page.js")
    return template().render(
        calibration=calibration,
        settings=settings,
        headline=_headline(calibration),
        sensors=[_section(calibration, each, pictures, earlier or calibration.tree) for each in frames],
        views=view_list(calibration, settings, close_ups),
        has_overlays=bool(pictures),
        rig=drawing_of(calibration),
        distances=uncertainty.DISTANCES,
        style=_text("page.css"),
        script=script,
        script_hash=_base64(hashlib.sha256(script.encode()).digest()),
        version=__version__,
    )


def _headline(calibration: Calibration) -> tuple[str, str]:
    """The worst verdict, and a sentence."""
    verdicts = [each.verdict for each in calibration.others.values()]
    if calibration.is_good:
        costs = [corrections.lens_cost(calibration, frame) for frame in calibration.sensors]
        with_lens = " with the estimated lens" if max(costs) >= corrections.COSTLY else ""
        return "good", f"The calibration is good, and ready to use{with_lens}."
    if not {"good", "weak"} & set(verdicts):
        return "failed", "The calibration failed: no sensor could be placed."
    counts = [f"{count} {word}" for word in ("good", "weak", "failed") if (count := verdicts.count(word))]
    if len(counts) == 1:
        return "weak", "The calibration is weak: do not rely on it yet."
    worst = "failed" if "failed" in verdicts else "weak"
    return worst, f"The calibration is not complete: {listing(counts)}."


def _section(
    calibration: Calibration, frame: str, pictures: Sequence[Picture], earlier: FrameTree
) -> dict[str, Any]:
    result, sensor, reference = calibration.sensors[frame], calibration.rig.get(frame), calibration.reference
    residuals, pose = calibration.report_data.residuals.get(frame), result.pose
    lens, caution = calibration.lens(frame), corrections.lens_caution(calibration, frame)
    section = {
        "frame": frame,
        "is_reference": frame == reference,
        "kind": "sensor" if sensor is None else "depth camera" if sensor.depth else KIND_NAMES[sensor.kind],
        "result": result,
        "sentences": [*result.advice, *filter(None, [caution])],
        "lens": corrections.lens_table(calibration, frame),
        "readout": corrections.readout_sentence(result),
        "ranges": corrections.corrections_sentence(result),
        "maps": projection_map.maps(lens, result.projection) if lens and result.projection else [],
        "pictures": [each for each in pictures if each.frame == frame and each.after],
        "against": uncertainty.point_uncertainties(calibration, frame),
        "charts": charts.of_residuals(residuals, sensor, lens) if residuals else [],
    }
    if pose is not None and frame != reference:
        before = earlier.between(reference, frame)
        section |= {
            "directions": [_direction(reference, frame, pose), _direction(frame, reference, pose.inverse())],
            "worst": None if result.judged is None else worst_sigmas(result.judged),
            "moved": before and before.distance_to(pose),
        }
    return section


def _direction(into: str, source: str, pose: Pose) -> dict[str, Any]:
    return {"into": into, "source": source, "pose": pose}


@cache
def template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {
        "base64": _base64,
        "fixed": _fixed,
        "mm": lambda metres: _fixed(1000 * np.asarray(metres), 1),
        "degrees": lambda radians: _fixed(np.degrees(radians), 3),
    }
    return environment.from_string(_text("page.html"))


def _fixed(numbers: Any, digits: int) -> str:
    return "  ".join(f"{each:.{digits}f}" for each in np.round(np.atleast_1d(numbers), digits) + 0.0)


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _text(name: str) -> str:
    return files(__name__).joinpath(name).read_text("utf-8")
