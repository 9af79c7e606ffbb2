"""A constant-velocity Kalman filter on a point."""

import numpy as np

from extrinsic_calib.geometry.vectors import Array

_SPEED = 1.0  # m/s, one sigma of something just found
_AGILITY = 1.0  # m/s gained or lost in a second, one sigma
_GATE = 6.0  # sigmas


class Track:
    def __init__(self, time: float, position: Array, covariance: Array) -> None:
        self.time, self.hits = time, 1
        self._state: Array = np.append(position, np.zeros(3))
        self._covariance: Array = _SPEED**2 * np.eye(6)
        self._covariance[:3, :3] = covariance

    @property
    def position(self) -> Array:
        return self._state[:3]

    @property
    def velocity(self) -> Array:
        return self._state[3:]

    def predict(self, time: float) -> tuple[Array, Array]:
        """Position and velocity at a time, and their 6x6 covariance."""
        dt = time - self.time
        motion, drift, diagonal = np.eye(6), np.zeros((6, 6)), np.arange(3)
        motion[diagonal, diagonal + 3] = dt
        drift[diagonal, diagonal] = abs(dt) ** 3 / 3
        drift[diagonal, diagonal + 3] = drift[diagonal + 3, diagonal] = dt * abs(dt) / 2
        drift[diagonal + 3, diagonal + 3] = abs(dt)
        return motion @ self._state, motion @ self._covariance @ motion.T + _AGILITY**2 * drift

    def update(self, time: float, position: Array, covariance: Array) -> bool:
        """Takes in a measurement, unless the motion so far rules it out."""
        state, spread = self.predict(time)
        surprise = position - state[:3]
        precision = np.linalg.inv(spread[:3, :3] + covariance)
        if surprise @ precision @ surprise > _GATE**2:
            return False
        gain = spread[:, :3] @ precision
        self._state, self._covariance = state + gain @ surprise, spread - gain @ spread[:3]
        self.time, self.hits = time, self.hits + 1
        return True
