"""What the solver and the monitor take from the detectors' two topics."""

import time
from typing import Any

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.observations import parse_sensor
from extrinsic_calib.io.messages.header import stamp_of
from extrinsic_calib.io.messages.names import is_among
from extrinsic_calib.io.messages.observations import delay_of, labelled_sensor
from extrinsic_calib.methods.base import Method
from extrinsic_calib.model.observation import Observation
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.ros import wire
from extrinsic_calib.ros.runtime import Process


class Intake:
    """Checks each message. If the settings name sensors, any other is another run's, and gives None."""

    def __init__(self, running: Process, method: Method, settings: Settings) -> None:
        self._node, self._method, self._name = running.node, method, settings.method
        self._own = [*settings.sensors, *map(running.topic, settings.sensors)]
        self._epoch = time.time_ns() - time.monotonic_ns()

    def sensor(self, message: Any) -> Sensor | None:
        sensor = parse_sensor(message.data)
        return sensor if self._is_own(sensor) else None

    def observation(self, message: Any) -> tuple[Observation, Sensor | None] | None:
        """With the sensor that its label names, if it has one."""
        if (sensor := labelled_sensor(message)) and not self._is_own(sensor):
            return None
        return wire.checked_observation(message, self._method, self._now(message) - delay_of(message)), sensor

    def _is_own(self, sensor: Sensor) -> bool:
        if self._own and not is_among(sensor, self._own):
            return False
        if sensor.kind not in self._method.detectors:
            raise InputError(f"the {self._name} method cannot use {sensor.source}")
        return True

    def _now(self, message: Any) -> int:
        """By a clock against which the stamps' jumps show: a bag's own, or else one that is never set."""
        if self._node.get_parameter("use_sim_time").value:
            return int(self._node.get_clock().now().nanoseconds or stamp_of(message))
        return self._epoch + time.monotonic_ns()
