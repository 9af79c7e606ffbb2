"""What the benchmarks of error bars share."""

import numpy as np
from scipy.stats import chi2

from extrinsic_calib.report.table import aligned


def judged(found, true, settings):
    """The error in sigmas squared, whether the verdict is good, and the error over the limits."""
    if found.pose is None:
        return np.nan, False, np.nan
    error = found.pose.change_to(true.pose)
    limits = settings.position_limit, np.radians(settings.rotation_limit_deg)
    size = np.max(np.linalg.norm(error.reshape(2, 3), axis=1) / limits)
    return error @ np.linalg.solve(found.covariance, error), found.verdict == "good", size


def show(trials):
    rows = [("condition", "solved", "inside 95 %", "median χ²/6", "good", "good beyond limit", "worst good")]
    for name, outcomes in trials.items():
        squared, good, size = np.array(outcomes).T
        squared, size = squared[np.isfinite(squared)], size[good > 0]
        inside = np.mean(squared < chi2.ppf(0.95, 6))
        figures = len(squared), f"{100 * inside:.0f} %", f"{np.median(squared) / 6:.2f}", len(size)
        rows.append((name, *map(str, figures), str(np.sum(size > 1)), f"{size.max(initial=0):.2f} of limit"))
    print(*aligned(rows, left=1), sep="\n")
