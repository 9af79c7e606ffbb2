"""Round black blobs, in groups that could be a grid of circles."""

from typing import Any

import cv2
import numpy as np

from extrinsic_calib.geometry.vectors import Array, norm

_LEAST_AREA, _MOST_AREA = 12, 0.05  # in pixels, and as a share of the image
_LEAST_CONVEXITY = 0.88
_THRESHOLDS = 15, 240, 15  # grey levels: the first, the last and the step
_MOST_BLOBS = 4000  # the largest are kept
_ALIKE = 1.5  # the greatest ratio of two neighbours' sizes
_NEIGHBOURS = 2.5  # times the distance to a blob's nearest, within which others are its neighbours


def blob_groups(grey: Array, fewest: int, widest: int) -> list[Array]:
    """The centres of each group of at least so many, in an image that is shrunk to at most `widest`."""
    from scipy.sparse.csgraph import connected_components  # slow to import, and few boards need it

    scale = min(widest / max(*grey.shape, 1), 1.0)
    if min(grey.shape) * scale < fewest**0.5 * 4:
        return []
    small = cv2.resize(grey, None, None, scale, scale, cv2.INTER_AREA)
    blobs = sorted(_detector(small.size).detect(small), key=lambda blob: -blob.size)[:_MOST_BLOBS]
    if len(blobs) < fewest:
        return []
    centres, sizes = np.array([blob.pt for blob in blobs]), np.array([blob.size for blob in blobs])
    apart = norm(centres[:, None] - centres)
    apart[(np.abs(np.log(sizes[:, None] / sizes)) > np.log(_ALIKE)) | (apart == 0)] = np.inf
    nearest = apart.min(1)
    group = connected_components(apart < _NEIGHBOURS * np.minimum(nearest[:, None], nearest))[1]
    counts = np.bincount(group)
    return [
        (centres[group == each] + 0.5) / scale - 0.5 for each in np.argsort(-counts) if counts[each] >= fewest
    ]


def _detector(area: int) -> Any:
    opencv: Any = cv2
    options = opencv.SimpleBlobDetector_Params()
    options.minThreshold, options.maxThreshold, options.thresholdStep = _THRESHOLDS
    options.minArea, options.maxArea = _LEAST_AREA, max(_MOST_AREA * area, _LEAST_AREA)
    options.minConvexity, options.minDistBetweenBlobs = _LEAST_CONVEXITY, _LEAST_AREA**0.5
    return opencv.SimpleBlobDetector_create(options)
