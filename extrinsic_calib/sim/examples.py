"""A scenario for each method."""

from collections.abc import Callable

from extrinsic_calib.sim.board_scenarios import BOARD_SETTINGS, board_in_a_workshop, rig_in_an_office
from extrinsic_calib.sim.corner_scenarios import rig_in_a_corner
from extrinsic_calib.sim.moving_scenarios import carried_in_a_workshop, roughly_known_car
from extrinsic_calib.sim.scenarios import RADIUS, Scenario, ball_in_a_workshop
from extrinsic_calib.sim.wheeled_scenarios import wheeled_robot

_BOARD = " ".join(f"--{name} {value}" for name, value in BOARD_SETTINGS.items())
# By method, and `base` for motion on a wheeled robot:
# the scenario, its usual length in seconds, and the flags that describe its target.
EXAMPLES: dict[str, tuple[Callable[[int, float], Scenario], float, str]] = {
    "sphere": (ball_in_a_workshop, 10, f"--radius {RADIUS}"),
    "board": (board_in_a_workshop, 24, _BOARD),
    "wall": (rig_in_an_office, 24, _BOARD),
    "corner": (rig_in_a_corner, 24, ""),
    "motion": (carried_in_a_workshop, 12, ""),
    "refine": (roughly_known_car, 12, ""),
    "base": (wheeled_robot, 32, "--reference base_link"),
}
