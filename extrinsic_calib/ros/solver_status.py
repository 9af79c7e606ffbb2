"""Each sensor's verdict, coverage and next step, for /diagnostics. The log has the progress instead."""

import numpy as np

from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.report.table import LARGE_OFFSET
from extrinsic_calib.report.uncertainty import DISTANCES, pixel_sigma
from extrinsic_calib.ros.diagnostics import ERROR, OK, WARN, Status

_LEVELS = {"good": OK, "weak": WARN, "failed": ERROR}


def sensor_statuses(calibration: Calibration, settings: Settings) -> list[Status]:
    statuses = []
    for frame, result in calibration.others.items():
        values: dict[str, object] = {"verdict": result.verdict, "views": result.views}
        values |= {f"coverage: {name}": f"{value:g}" for name, value in result.coverage.items()}
        sentences = [f"{result.verdict}.", *result.advice]
        if result.judged is not None:
            sigmas = np.sqrt(np.diag(result.judged))
            shift, turn = sigmas[:3].max(), np.degrees(sigmas[3:].max())
            values["position sigma, mm"] = f"{1000 * shift:.1f} (limit {1000 * settings.position_limit:g})"
            values["rotation sigma, degrees"] = f"{turn:.3f} (limit {settings.rotation_limit_deg:g})"
            values["time offset, s"] = f"{result.time_offset:.4f}"
        partner = result.projection.partner if result.projection else calibration.reference
        if (pixels := pixel_sigma(calibration, frame, partner, DISTANCES[0])) is not None:
            values[f"projection sigma at {DISTANCES[0]:g} m, pixels"] = f"{pixels:.2f}"
        if result.readout is not None:
            values["readout, s"] = f"{result.readout:.4f}"
        values |= {f"correction: {name}": f"{value:.4f}" for name, value in result.corrections.items()}
        if abs(result.time_offset) > LARGE_OFFSET:
            sentences.append(
                f"Its clock is {abs(result.time_offset):.1f} s from that of {calibration.reference}."
            )
        level, text = _LEVELS[result.verdict], " ".join(sentences)
        statuses.append(Status(f"sensor {frame}", level, text, values, is_logged=False))
    return statuses
