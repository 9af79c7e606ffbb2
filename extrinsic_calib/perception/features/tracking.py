"""Follows image features from a key frame on."""

import cv2
import numpy as np

from extrinsic_calib.geometry.vectors import Array, norm, transposed

_FEATURES = 300
_WINDOW = 16  # pixels
_SETTLED = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 12, 0.01
_PATCH = np.mgrid[-7:8, -7:8].reshape(2, -1).T.astype(np.float32)
_LOST, _UNLIKE = 0.5, 0.45  # differences between two looks at a patch, as shares of its contrast
_ROUNDS = 7
_STRAYED = 3.0  # pixels


class Follower:
    """`origins` are the features' pixels in the key frame, and `places` those in the latest one."""

    def __init__(self, key: Array) -> None:
        found = cv2.goodFeaturesToTrack(
            key, _FEATURES, 0.003, 0.55 * np.sqrt(key.size / _FEATURES), blockSize=5
        )
        self.origins: Array = np.reshape([] if found is None else found, (-1, 2)).astype(np.float32)
        self.places, self._flow = self.origins, np.zeros_like(self.origins)
        self.count, self._key, self._latest = len(self.origins), key, key
        self._contrast = _sampled(key, self.origins[:, None] + _PATCH[::4]).std(1)

    def follow(self, image: Array) -> None:
        if len(self.places):
            there, status, unlike = cv2.calcOpticalFlowPyrLK(
                self._latest, image, self.places, self.places + self._flow, winSize=(_WINDOW, _WINDOW),
                maxLevel=4, criteria=_SETTLED, flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
            )  # fmt: skip
            there, found = there.reshape(-1, 2), status.ravel() > 0
            found &= np.all(
                (there > _WINDOW / 2) & (there < np.array(image.shape[::-1]) - _WINDOW / 2 - 1), 1
            )
            found[found] = unlike.ravel()[found] < _LOST * self._contrast[found]
            self.origins, self._contrast = self.origins[found], self._contrast[found]
            self.places, self._flow = there[found], (there - self.places)[found]
        self._latest = image

    def measured(self) -> tuple[Array, Array]:
        """Origins and places, after matching each patch of the key frame once more, with an affine warp.

        A patch of road stretches as it comes nearer. Following it without that in mind comes out a few
        per cent short, which would put the camera too high.
        """
        key, latest = (
            cv2.GaussianBlur(each.astype(np.float32), (5, 5), 0.8) for each in (self._key, self._latest)
        )
        spots, basis = (
            self.origins[:, None] + _PATCH,
            np.column_stack([_PATCH, np.ones(len(_PATCH), np.float32)]),
        )
        template = _centred(_sampled(key, spots))
        gradients = [_sampled(key, spots + half) - _sampled(key, spots - half) for half in np.eye(2) / 2]
        slopes = _centred(np.concatenate([each[..., None] * basis for each in gradients], 2))
        hessian = transposed(slopes) @ slopes
        stiffness = np.einsum("nii->n", hessian)[:, None, None] * 1e-3 * np.diag(
            [1, 1, 0.01] * 2
        ) + 1e-6 * np.eye(6)
        solver = np.linalg.inv(hessian + stiffness).astype(np.float32) @ transposed(slopes)
        warps = np.tile(np.eye(3), (len(spots), 1, 1))
        warps[:, :2, 2] = self.places
        for _ in range(_ROUNDS):
            seen = _centred(_sampled(latest, basis @ transposed(warps[:, :2])))
            residuals = (
                seen * (norm(template) / (norm(seen) + 1e-6))[:, None] - template
            )  # the exposure may change
            steps = (solver @ residuals[..., None]).reshape(-1, 2, 3).clip([-0.3, -0.3, -2], [0.3, 0.3, 2])
            warps = warps @ np.linalg.inv(np.eye(3) + np.pad(steps, ((0, 0), (0, 1), (0, 0))))
        places = warps[:, :2, 2]
        good = (norm(residuals) < _UNLIKE * norm(template)) & (norm(places - self.places) < _STRAYED)
        good &= norm(steps[:, :, 2]) < 0.1
        return self.origins[good], places[good]


def _sampled(image: Array, spots: Array) -> Array:
    if not len(spots):
        return np.zeros(spots.shape[:2], np.float32)
    return cv2.remap(image, spots.astype(np.float32), None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _centred(patches: Array) -> Array:
    return np.asarray(patches - patches.mean(1, keepdims=True))
