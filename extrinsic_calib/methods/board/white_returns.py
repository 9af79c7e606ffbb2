"""Some sensors misread the range of black squares by centimetres. Then only the white ones count."""

import numpy as np

from extrinsic_calib.geometry.vectors import Array, robust_sigma


def white_returns(rays: Array, ranges: Array, intensity: Array | None) -> Array:
    """Which of one patch's returns to trust: all of them, unless they show a jump."""
    # 1 / range is linear in the ray; times the range and its mean, it is in metres.
    slopes, mean = rays * (ranges.mean() * ranges)[:, None], float(ranges.mean())

    def residuals_from(chosen: Array) -> Array:
        rows = slopes[chosen]
        return np.asarray(slopes @ np.linalg.solve(rows.T @ rows + 1e-12, mean * rows.sum(0)) - mean)

    white = np.ones(len(ranges), bool)
    residuals = residuals_from(white)
    if intensity is not None and np.ptp(intensity) > 0:
        bright = intensity > np.sort(intensity)[[len(white) // 10, -1 - len(white) // 10]].mean()
        count = int(bright.sum())
        if 0.25 * len(white) < count < len(white):
            jump = residuals[bright].mean() - residuals[~bright].mean()
            chance = robust_sigma(residuals) * np.sqrt(1 / count + 1 / (len(white) - count))
            if abs(jump) > 4 * chance:
                return np.asarray(bright)
    noise = max(robust_sigma(np.diff(residuals)) / np.sqrt(2), 0.002)
    if rays.shape[1] == 3 or residuals.std() < 1.5 * noise:
        return white
    # With no intensity, a scan's white is the level of the margins, at its two ends.
    ends = max(len(white) // 16, 1)
    side = np.sign(
        np.median(np.append(residuals[:ends], residuals[-ends:])) - np.mean(residuals**3) / residuals.var()
    )
    for _ in range(8):
        level = side * residuals_from(white) > -2 * noise
        if level.sum() < max(0.3 * len(white), 6) or np.array_equal(level, white):
            break
        white = level
    return white
