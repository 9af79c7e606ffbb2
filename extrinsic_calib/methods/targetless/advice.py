"""What to say of a fit, in words that suit the sensor and the way that the rig moved."""

import numpy as np

from extrinsic_calib.estimation.verdict import axis_name, listing
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.methods.targetless.keyframes import Keyframes
from extrinsic_calib.perception.odometry.hand_eye import turned_axes

BEYOND_THE_SEARCH = (
    "It is farther from the initial pose than refine searches; give a better one, or use motion."
)
FOR_THE_GIVEN_LENS = (
    "That is how far the pose is bent to suit the given intrinsics; without --keep-intrinsics it is not."
)
VIEWS_DISAGREE = (
    "Some views disagree with the others. Check that no sensor moved and that no files are mixed."
)
_DRIVEN = 1.5  # metres a second; a rig that keeps level and goes faster is not carried


def no_match(is_camera: bool, has_surfaces: bool, host: str) -> str:
    if not is_camera:
        return (
            f"Its points do not lie on the surfaces that {host} sees. Check that the data is of one rig, and "
            "record where both see the same walls or objects, or while turning about two axes."
        )
    if has_surfaces:
        return (
            "What it sees does not match the LiDAR's surfaces or edges. Check the intrinsics and that the "
            "data is of one rig, and record where both see nearby things with some texture."
        )
    return (
        "Its edges match the LiDAR's no better than chance could. Add views of things with clear outlines. "
        "If that does not help, check the initial pose, the intrinsics and that the data is of one rig."
    )


def about_alternative(change: Array) -> str:
    shift, turn = norm(change.reshape(2, 3))
    return (
        f"A pose {1000 * shift:.0f} mm and {np.degrees(turn):.1f}° away fits about as well. "
        "Record more varied views."
    )


def about_few_places(views: int, places: float, fewest: int) -> str:
    if views == 1:
        return "One view cannot tell a shifted mount from a rig that moved between the two sensors' frames."
    alike = f"Its {views} views are much alike, and count as {places:.1f}"
    return f"{alike if places < views - 0.5 else f'It has only {views} views'}; it needs {fewest} places."


def about_kept(kept: list[int], host: str) -> str:
    parts = [
        f"the {name} {listing(letters)}"
        for name, first in (("position along", 0), ("turn about", 3))
        if (letters := ["xyz"[axis - first] for axis in kept if first <= axis < first + 3])
    ]
    return f"Kept as given, since held-out views show no gain: {', and '.join(parts)} of {host}."


def next_step(keyframes: Keyframes, is_camera: bool, host: str) -> str:
    """What to record next, should an axis be weakly observable."""
    things = "textured things" if is_camera else "walls and objects that both see"
    if not keyframes.local_map.is_moving:
        scene = "things both near and far" if is_camera else "walls that face several ways"
        return f"Add views from other places, with {scene}; or record while moving."
    axes = turned_axes(keyframes.turns)
    if not len(axes):
        return "The rig did not turn. Add bends, and change speed."
    if len(axes) > 1:
        return f"Record for longer, closer to {things}."
    velocity = keyframes.local_map.trajectory.twist(keyframes.instants + keyframes.offset)[:, 0]
    if np.quantile(norm(velocity), 0.9) > _DRIVEN:
        return f"Drive through more bends, change speed, and pass closer to {things}."
    return (
        f"The rig turned only about {axis_name(axes[0])} of {host}. Pass closer to {things}; "
        "if it is carried, turn it about another axis too."
    )
