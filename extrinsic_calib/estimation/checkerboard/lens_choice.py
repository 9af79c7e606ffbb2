"""Finds a lens from a board's corners with no first guess, and chooses its model by held-out error."""

from dataclasses import replace
from itertools import product

import numpy as np

from extrinsic_calib.estimation.checkerboard.free_lens import is_sound
from extrinsic_calib.estimation.checkerboard.images import ERRORS, Images
from extrinsic_calib.estimation.checkerboard.lens_calibration import Anchors, CalibratedLens, calibrate_lens
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.lens_errors import image_grid
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model.sensor import stand_in

MODELS = ("plumb_bob", "equidistant", "rational_polynomial")  # the plainest first
_MOST_IMAGES, _SCANNED_IMAGES = 40, 6
_FOCALS = np.geomspace(0.2, 10, 12)  # in lengths of the image's longer side
_CLEARLY_BETTER, _SURELY_BETTER = 0.03, 2.0  # a share of the held-out error, and standard errors
_FAR_BETTER = 0.2
_TOLERANCES = (0.03, 0.005)  # of the anchors, each tried in turn
_MARGIN = 1.2  # on soundness, which leaves the bundle adjustment room to move the lens


def choose_lens(images: Images, width: int, height: int, preferred: str = MODELS[0]) -> CalibratedLens:
    """Under the preferred model, unless another's held-out error is clearly less or it alone is sound."""
    images = spread_sample(images, _MOST_IMAGES)
    start = _scanned(spread_sample(images, _SCANNED_IMAGES), stand_in(width, height))
    # The equidistant model can follow any lens across the board, and converges from far off.
    rough = calibrate_lens(images.through(start), start, "equidistant")
    found = [_sound(rough, model) for model in sorted(MODELS, key=lambda each: each != preferred)]
    best, *others = [each for each in found if is_sound(each.lens, _MARGIN)] or found
    for other in others:
        best = other if _is_clearly_better(other.held_out, best.held_out) else best
    return replace(
        best, is_outdone=any(_is_clearly_better(each.held_out, best.held_out, _FAR_BETTER) for each in found)
    )


def spread_sample(images: Images, count: int) -> Images:
    """By farthest-point sampling of the poses, from the stiller half of a long recording.

    A rolling shutter shears a moving board, and the motion is not known until the lens is.
    """
    if len(images) > 4 * count:
        steps = norm(images.poses[:-1].change_to(images.poses[1:]))
        speeds = np.maximum(np.r_[steps[0], steps], np.r_[steps, steps[-1]])
        images = images[np.sort(np.argsort(speeds, kind="stable")[: len(images) // 2])]
    if len(images) <= count:
        return images
    places = images.poses.translation / np.median(norm(images.poses.translation))
    features = np.column_stack([places, images.poses.rotation[:, :, 2] / 2])
    chosen, distances = [], norm(features - features.mean(0))
    for _ in range(count):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances if chosen[1:] else np.inf, norm(features - features[chosen[-1]]))
    return images[np.unique(chosen)]


def _scanned(images: Images, nominal: Camera) -> Camera:
    """The ideal pinhole or fisheye, from a coarse scale of focal lengths, that fits best."""

    def error(lens: Camera) -> float:
        distances = images.through(lens).reprojection_errors(lens, np.zeros(ERRORS))
        return float(np.log1p(np.nan_to_num(distances[images.seen], nan=lens.width)).sum())

    lenses = product(_FOCALS.tolist(), MODELS[:2])
    return min(
        (replace(nominal.with_focal_error(size - 1), model=model) for size, model in lenses), key=error
    )


def _sound(rough: CalibratedLens, model: str) -> CalibratedLens:
    """If the free fit is not sound, it is anchored to as much of the rough lens's distortion as is."""
    found = rough if model == rough.lens.model else calibrate_lens(rough.images, rough.lens, model)
    guides = [replace(rough.lens, distortion=rough.lens.distortion[:count]) for count in (3, 2, 1, 0)]
    guide = next(each for each in guides if is_sound(each, _MARGIN))
    if model != guide.model and not _is_before_it(guide):
        return found
    for tolerance in _TOLERANCES:
        if not is_sound(found.lens, _MARGIN):
            found = calibrate_lens(rough.images, rough.lens, model, Anchors.on(guide, tolerance))
    return found


def _is_before_it(lens: Camera) -> bool:
    """Whether all that it sees is in front of it, as a pinhole model needs."""
    return bool(np.all(lens.unproject(image_grid(lens))[:, 2] > 0))


def _is_clearly_better(squares: Array, rival: Array, gain: float = _CLEARLY_BETTER) -> bool:
    """A paired test on the logarithms of the images' held-out errors."""
    gains = np.log(rival / squares) / 2
    doubt = gains.std(ddof=1) / np.sqrt(len(gains)) if len(gains) > 1 else np.inf
    return bool(gains.mean() > max(gain, _SURELY_BETTER * doubt))
