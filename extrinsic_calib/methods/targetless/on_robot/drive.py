"""What a drive can show of a pose on the robot, and what to drive next."""

from dataclasses import dataclass

import numpy as np

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.targetless.on_robot.wheels import NO_ERRORS, WheelPath

TOO_LITTLE = "The robot hardly moved while it was recording. Drive a figure of eight, and turn on the spot."
_AMPLE_METRES, _AMPLE_TURN = 5.0, 2 * np.pi
# Root mean squares over the spans, of the turn and the distance that go beyond one steady arc. Below these,
# what seems to be seen is the noise of the odometry.
_LEAST_VARIETY = 0.02
_UNSHOWN = np.array([1.0, 1.0, 0, 0, 0, 1.0])  # metres and radians


@dataclass(frozen=True)
class Drive:
    """`variety` is how far its spans are from one steady arc, which would show no more than a turn does."""

    metres: float
    radians: float
    variety: float

    @classmethod
    def of(cls, path: WheelPath, starts: Array, ends: Array) -> "Drive":
        moves = path.between(starts, ends, NO_ERRORS).as_change()[:, [0, 1, 5]]
        sizes = np.linalg.svd(np.vstack([moves, np.zeros((3, 3))]), compute_uv=False)
        metres, radians = np.hypot(*moves.T[:2]).sum(), np.abs(moves[:, 2]).sum()
        return cls(float(metres), float(radians), float(sizes[1] / np.sqrt(max(len(moves), 1))))

    @property
    def coverage(self) -> dict[str, float]:
        return {"driven": round(self.metres, 1), "turned_deg": round(float(np.degrees(self.radians)))}

    @property
    def is_straight(self) -> bool:
        return self.variety < _LEAST_VARIETY and self.radians < _LEAST_VARIETY * self.metres * 5

    def unshown(self) -> Array:
        """A covariance for the axes that this drive cannot show. A straight one still shows the yaw."""
        sigmas = _UNSHOWN * (self.variety < _LEAST_VARIETY)
        sigmas[5] *= not self.is_straight
        return np.diag(sigmas**2)

    def next_step(self) -> str:
        if self.is_straight:
            return "The robot only drove straight. Add a figure of eight, and turns on the spot if it can."
        if self.variety < _LEAST_VARIETY:
            return (
                "The robot only turned, or kept to one circle. Add straight stretches and a change of speed."
            )
        if self.radians < _AMPLE_TURN:
            return "Add a figure of eight, and turns on the spot both ways if the robot can."
        if self.metres < _AMPLE_METRES:
            return "Add some metres of straight driving, with a change of speed."
        return "Drive for longer, within a few metres of walls and objects, with turns and changes of speed."
