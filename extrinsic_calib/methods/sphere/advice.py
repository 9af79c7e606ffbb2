"""What the person with the ball should do next."""

from collections.abc import Mapping

import numpy as np

from extrinsic_calib.estimation.assessment import why_nothing_found
from extrinsic_calib.estimation.verdict import listing
from extrinsic_calib.estimation.wrong_lens import CHECK_THE_LENS
from extrinsic_calib.geometry.fits import principal_axes
from extrinsic_calib.geometry.vectors import Array, norm, unit
from extrinsic_calib.methods.sphere.detections import FEWEST_PLACES, Detections
from extrinsic_calib.model.observation import ObservationSet

_NOT_FOUND = dict.fromkeys(
    ("camera", "lidar"),
    "found no ball in {frames} frames. Check that --radius is the radius in metres, and hold the ball "
    "nearer, clear of your body and of walls.",
)
_ONE_SPOT = 0.05  # the spread of the places over their distance, below which they count as one
_ONE_LINE = 0.1  # their second principal spread over their first, below which they count as a line
_NEAR_ENOUGH = 4.0  # metres within which the ball should come at least once


def _directions(centres: Array, is_camera: bool) -> Array:
    """Ahead, sideways and up, as the sensor looks at the middle of these places."""
    ahead = unit(centres.mean(0))
    side = unit(np.cross([0.0, -1.0, 0.0] if is_camera else [0.0, 0.0, 1.0], ahead))
    return np.array([ahead, side, np.cross(ahead, side)])


def extents(centres: Array, is_camera: bool) -> dict[str, float]:
    """The size, in metres, of the space that the ball has covered."""
    sizes = np.ptp(centres @ _directions(centres, is_camera).T, axis=0).round(2).tolist()
    return dict(zip(("depth", "width", "height"), sizes, strict=True))


def next_motion(frame: str, centres: Array, is_camera: bool) -> str:
    """Names the motion that would add most. `centres` are the ball's so far, in the sensor's frame."""
    spreads, axes = principal_axes(centres)
    distance = float(np.median(norm(centres)))
    names = ("nearer and farther", "from side to side", "up and down")
    motions = dict(zip(names, _directions(centres, is_camera), strict=True))
    if spreads[0] < _ONE_SPOT * distance:
        return f"The ball kept to one spot. Carry it all over the view of {frame}, near and far."
    if spreads[1] < _ONE_LINE * spreads[0]:
        across = sorted(motions, key=lambda name: abs(motions[name] @ axes[0]))[:2]
        return f"The ball kept to one line. Also move it {across[0]}, and {across[1]}, as {frame} sees it."
    if norm(centres).min() > _NEAR_ENOUGH:
        return f"Bring the ball closer to {frame}; it came no nearer than {norm(centres).min():.1f} m."
    least = min(motions, key=lambda name: float(np.std(centres @ motions[name])))
    return f"Show {frame} more places; above all, move the ball {least}."


def why_unplaced(
    frame: str, reference: str, observed: ObservationSet, detections: Mapping[str, Detections]
) -> str:
    """Tells apart a ball that was not seen, not moved, not seen together and not matched."""
    if reason := why_nothing_found((frame, reference), reference, observed, _NOT_FOUND):
        return reason
    for name in (frame, reference):
        who = "It" if name == frame else f"The reference, {name},"
        if len(detections[name].place_rows) < FEWEST_PLACES:
            return f"{who} saw no ball at three or more places. Carry the ball around in its view."
    own = detections[frame]
    together = [
        name
        for name, other in detections.items()
        if name != frame and max(len(other.at(own.time)[0]), len(own.at(other.time)[0])) >= FEWEST_PLACES
    ]
    if not together:
        return (
            "It never saw the ball at the same time as another sensor. Carry the ball where their "
            "views overlap, and check that their stamps share a clock."
        )
    return (
        f"It saw a ball at the same time as {listing(together)}, but no pose links it to {reference}. "
        "Carry the ball where the views overlap, and check the radius and the intrinsics: "
        f"{CHECK_THE_LENS}."
    )
