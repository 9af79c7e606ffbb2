"""Tracks image features from a keyframe on: Shi-Tomasi corners, by pyramidal Lucas-Kanade."""

import cv2
import numpy as np

from extrinsic_calib.geometry.vectors import Array, norm, transposed

_FEATURES = 300
_WINDOW = 16  # pixels
_CRITERIA = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 12, 0.01
_PATCH = np.mgrid[-7:8, -7:8].reshape(2, -1).T.astype(np.float32)
# The largest photometric error of a patch, as a share of its contrast: in tracking, and after refinement.
_LOST, _UNLIKE = 0.5, 0.45
_ROUNDS = 7  # of the affine refinement
_STRAYED = 3.0  # pixels that the refinement may move a feature
_LONGEST_STEP = np.array([0.3, 0.3, 2])  # of a row of the warp in one round; the last is in pixels
_CONVERGED = 0.1  # pixels, in the last round
_LEAST_QUALITY = 0.003  # of the best corner's response
_SPACING = 0.55  # the least distance between features, as a share of that on an even grid
_PYRAMID_LEVELS = 4  # above the image itself


class FeatureTracker:
    """`origins` are the features' pixels in the keyframe, and `pixels` those in the latest image."""

    def __init__(self, keyframe: Array) -> None:
        found = cv2.goodFeaturesToTrack(
            keyframe, _FEATURES, _LEAST_QUALITY, _SPACING * np.sqrt(keyframe.size / _FEATURES), blockSize=5
        )
        self.origins: Array = np.reshape([] if found is None else found, (-1, 2)).astype(np.float32)
        self.pixels, self._flow = self.origins, np.zeros_like(self.origins)
        self.count, self._keyframe, self._latest = len(self.origins), keyframe, keyframe
        self._contrast = _sampled(keyframe, self.origins[:, None] + _PATCH[::4]).std(1)

    def track(self, image: Array) -> None:
        if len(self.pixels):
            there, status, errors = cv2.calcOpticalFlowPyrLK(
                self._latest, image, self.pixels, self.pixels + self._flow, winSize=(_WINDOW, _WINDOW),
                maxLevel=_PYRAMID_LEVELS, criteria=_CRITERIA, flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
            )  # fmt: skip
            there, found = there.reshape(-1, 2), status.ravel() > 0
            found &= np.all(
                (there > _WINDOW / 2) & (there < np.array(image.shape[::-1]) - _WINDOW / 2 - 1), 1
            )
            found[found] = errors.ravel()[found] < _LOST * self._contrast[found]
            self.origins, self._contrast = self.origins[found], self._contrast[found]
            self.pixels, self._flow = there[found], (there - self.pixels)[found]
        self._latest = image

    def refined(self) -> tuple[Array, Array]:
        """Origins and pixels, after aligning each patch of the keyframe under an affine warp.

        This is inverse compositional Lucas-Kanade. A patch of road stretches as it comes nearer. Tracking by
        translation alone then comes out a few per cent short, which would put the camera too high.
        """
        keyframe, latest = (
            cv2.GaussianBlur(each.astype(np.float32), (5, 5), 0.8) for each in (self._keyframe, self._latest)
        )
        samples, basis = (
            self.origins[:, None] + _PATCH,
            np.column_stack([_PATCH, np.ones(len(_PATCH), np.float32)]),
        )
        template = _centred(_sampled(keyframe, samples))
        halves = np.eye(2, dtype=np.float32) / 2
        gradients = [_sampled(keyframe, samples + x) - _sampled(keyframe, samples - x) for x in halves]
        jacobians = _centred(np.concatenate([each[:, None] * basis.T for each in gradients], 1))
        hessian = jacobians @ transposed(jacobians)
        trace = np.einsum("nii->n", hessian)[:, None, None]
        damping = trace * 1e-3 * np.diag([1, 1, 0.01] * 2) + 1e-6 * np.eye(6)
        solver = np.linalg.inv(hessian + damping).astype(np.float32) @ jacobians
        warps = np.tile(np.eye(3), (len(samples), 1, 1))
        warps[:, :2, 2] = self.pixels
        for _ in range(_ROUNDS):
            seen = _centred(_sampled(latest, basis @ transposed(warps[:, :2]).astype(np.float32)))
            # The contrast is normalised, since the exposure may change.
            residuals = seen * (norm(template) / (norm(seen) + 1e-6))[:, None] - template
            steps = (solver @ residuals[..., None]).reshape(-1, 2, 3).clip(-_LONGEST_STEP, _LONGEST_STEP)
            warps = warps @ np.linalg.inv(np.eye(3) + np.pad(steps, ((0, 0), (0, 1), (0, 0))))
        pixels = warps[:, :2, 2]
        good = (norm(residuals) < _UNLIKE * norm(template)) & (norm(pixels - self.pixels) < _STRAYED)
        good &= norm(steps[:, :, 2]) < _CONVERGED
        return self.origins[good], pixels[good]


def _sampled(image: Array, samples: Array) -> Array:
    if not len(samples):
        return np.zeros(samples.shape[:2], np.float32)
    return cv2.remap(
        image, np.asarray(samples, np.float32), None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
    )


def _centred(patches: Array) -> Array:
    return np.asarray(patches - patches.mean(-1, keepdims=True))
