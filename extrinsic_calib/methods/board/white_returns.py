"""Range sensors misread black squares, some by centimetres. The board is where the white ones are."""

import numpy as np

from extrinsic_calib.geometry.vectors import Array, robust_sigma

_FEWEST_BRIGHT = 0.25  # of the returns
_JUMP_SIGMAS = 4  # between the bright and the dark returns
_LEAST_NOISE = 0.002  # metres
_TWO_LEVELS = 1.5  # times the noise, for the residuals' spread to show a jump
_LEVEL_SIGMAS = 2  # from the white level towards the black, within which a return is white
_ROUNDS = 8
_WHITE_SHARE = 0.3  # of the returns, that must remain
_FEWEST_WHITE = 6  # returns, likewise


def white_returns(rays: Array, ranges: Array, intensity: Array | None) -> tuple[Array, Array]:
    """Which of one patch's returns to use, and their ranges as if they were white.

    With intensities, the jump from the dark returns to the bright ones is estimated, shrunk by its own noise
    (a Wiener gain) and taken out. Once it is large, the dark returns add nothing but their own faults.
    Without, a scan's line is refitted to the level that its two ends are on.
    """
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
        if _FEWEST_BRIGHT * len(white) < count < len(white):
            jump = residuals[bright].mean() - residuals[~bright].mean()
            chance = robust_sigma(residuals) * np.sqrt(1 / count + 1 / (len(white) - count))
            if abs(jump) > _JUMP_SIGMAS * chance:
                return bright, ranges[bright]
            ranges = ranges + ~bright * jump**3 / (jump**2 + chance**2 + 1e-12)
    noise = max(robust_sigma(np.diff(residuals)) / np.sqrt(2), _LEAST_NOISE)
    if rays.shape[1] == 3 or residuals.std() < _TWO_LEVELS * noise:
        return white, ranges
    # With no intensity, a scan's white is the level of the margins, at its two ends.
    ends = max(len(white) // 16, 1)
    side = np.sign(
        np.median(np.append(residuals[:ends], residuals[-ends:])) - np.mean(residuals**3) / residuals.var()
    )
    for _ in range(_ROUNDS):
        level = side * residuals_from(white) > -_LEVEL_SIGMAS * noise
        if level.sum() < max(_WHITE_SHARE * len(white), _FEWEST_WHITE) or np.array_equal(level, white):
            break
        white = level
    return white, ranges[white]
