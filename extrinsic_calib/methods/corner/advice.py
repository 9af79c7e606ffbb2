"""What the person who holds the rig should do next."""

import numpy as np

from extrinsic_calib.estimation.wrong_lens import CHECK_THE_LENS
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, dot, norm, unit
from extrinsic_calib.methods.corner.detections import Lines, Rig
from extrinsic_calib.methods.corner.junctions import find_junctions
from extrinsic_calib.methods.corner.minimal import corner_in_camera
from extrinsic_calib.perception.lines.image_fit import ends_of

NOT_FOUND = {
    "camera": "found no straight edge in {frames} frames. Aim it at a well-lit corner of a room.",
    "range_finder": "found no wall in {frames} frames. Aim it at a bare corner within --max-range.",
}
_SAMPLED = 30  # images, at most, that are searched for an upright edge
_OFTEN = 0.4  # of the scans, without a corner
_LONG_SEGMENT = 0.8  # metres
_PARALLEL, _SQUARE = 0.95, 0.08  # cosines between neighbouring segments
_LEVEL_SHARE = 0.7  # of those pairs, that are square if the scan is level
_LEAST_VERTEX_SPREAD = 0.1  # radians, of the ray to the vertex
_LEAST_DEPTH_RANGE = 0.8  # metres between the nearest place and the farthest


def about_two_planes(rig: Rig, finder: str) -> str:
    """Advice on tilting the rig. Empty unless many of the range finder's scans cut only two planes."""
    patches = rig.patches[finder]
    scans = len(np.unique(patches.stamp))
    share = 1 - len(rig.corners[finder].time) / max(scans, 1)
    # A scan that is square to the edge between two planes shows them at a right angle.
    long = patches[patches.lengths > _LONG_SEGMENT]
    cosines = np.abs(dot(long.normals[1:], long.normals[:-1]))[long.stamp[1:] == long.stamp[:-1]]
    cosines = cosines[cosines < _PARALLEL]  # the rest are pieces of one wall
    is_level = np.sum(cosines < _SQUARE) > _LEVEL_SHARE * len(cosines)
    if share < _OFTEN and not is_level:
        return ""
    fault = f"Many scans of {finder} cut only two planes of the corner."
    if not is_level:
        return (
            f"{fault} Turn and roll the rig until the scan runs along one wall, over the floor, and along "
            "the other."
        )
    for frame, lines in rig.lines.items():
        upright = _upright_edges(lines)
        if len(upright):
            x, y, _ = -np.median(upright, 0)
            way = max(
                {"down": y, "up": -y, "to the right": x, "to the left": -x}.items(), key=lambda w: w[1]
            )[0]
            return (
                f"{fault} Tilt the rig {way}, as {frame} sees it, until the scan also crosses the "
                "floor or the ceiling about a metre before the vertex."
            )
    return (
        f"{fault} Tilt the rig down until the scan also crosses the floor, about a metre before the vertex."
    )


def why_unlinked(rig: Rig, frame: str) -> str:
    """Tells apart a scan that cuts no corner, an image that shows none, and corners that do not match."""
    finders = [frame] if frame in rig.patches else list(rig.patches)
    if reason := next(filter(None, (about_two_planes(rig, finder) for finder in finders)), ""):
        return reason
    cameras = [frame] if frame in rig.lines else list(rig.lines)
    if not any(len(_upright_edges(rig.lines[camera])) for camera in cameras):
        return (
            f"{' or '.join(cameras) or 'The camera'} saw no three edges that meet as a corner's do. "
            "Keep the vertex in the image, and light the two walls unequally so that the edge between them "
            f"shows. If straight edges look bent, check the intrinsics: {CHECK_THE_LENS}."
        )
    return (
        "The camera and the range finder each saw corners, but no pose makes them the same one. Aim both at "
        "one corner from six or more places, rest at each, and check the clocks and the intrinsics: "
        f"{CHECK_THE_LENS}."
    )


def next_step(corners: Poses) -> str:
    """Names the places that would add most. `corners` are the corner's poses in the camera so far."""
    if norm(unit(corners.translation).std(0)) < _LEAST_VERTEX_SPREAD:
        return "The vertex kept to one part of the image. Also aim so that it is near each side in turn."
    if np.ptp(norm(corners.translation)) < _LEAST_DEPTH_RANGE:
        return "The rig kept to one distance from the corner. Add places from one to four metres away."
    return "Add places near and far, high and low and nearer each wall, and roll the rig a little each way."


def _upright_edges(lines: Lines) -> Array:
    """In sampled images, the corner's axis most across the optical axis: for a level rig, the upright."""
    found = []
    for rays, valid in list(zip(lines.rays, lines.valid, strict=True))[:: len(lines) // _SAMPLED + 1]:
        ends = ends_of(rays[valid])
        for axes in corner_in_camera(ends[find_junctions(ends, 1)])[0]:
            found.append(axes[:, np.abs(axes[2]).argmin()])
    return np.reshape(found, (-1, 3))
