"""The last few seconds of every sensor's observations."""

from collections import deque
from dataclasses import dataclass

from extrinsic_calib.estimation.timing import timeline
from extrinsic_calib.methods.targetless.local_map import LocalMap
from extrinsic_calib.methods.targetless.sensor_data import CameraData, ImageKeyframe
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.initial import KnownErrors, known_errors
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import Observation
from extrinsic_calib.model.sensor import Sensor

_SECONDS, _MOST = 20, 1000  # seconds and observations that are kept of each sensor
_LEAD = 2 * SECOND  # of sweeps before the first image


@dataclass(frozen=True, eq=False)
class BufferedData:
    """A camera's keyframes and a LiDAR's local map, over the same time."""

    sensor_data: CameraData
    local_map: LocalMap
    shift: float  # already added to the camera's instants, if it is on another clock


class ObservationBuffer:
    """A sliding window of observations for each sensor."""

    def __init__(self, initial: FrameTree) -> None:
        """The data is corrected for the sensor errors that the `initial` poses hold for."""
        self._initial = initial
        self.known: dict[str, KnownErrors] = {}
        self.sensors: dict[str, Sensor] = {}
        self.series: dict[str, deque[Observation]] = {}
        self._images: dict[str, dict[int, ImageKeyframe]] = {}

    def describe(self, sensor: Sensor) -> None:
        if self.sensors.get(sensor.frame) != sensor:
            self.sensors[sensor.frame], self.known[sensor.frame] = sensor, known_errors(self._initial, sensor)
            self.series[sensor.frame], self._images[sensor.frame] = deque(), {}

    def add(self, observation: Observation) -> None:
        """Drops what is too old, and when time jumps back, whatever has a later stamp."""
        series, camera = self.series[observation.frame], self.sensors[observation.frame].camera
        if self.sensors[observation.frame].kind == "lidar" and not table.has_step(observation.table):
            return
        oldest = observation.stamp - _SECONDS * SECOND
        while series and (
            series[-1].stamp >= observation.stamp or series[0].stamp < oldest or len(series) >= _MOST
        ):
            gone = series.pop() if series[-1].stamp >= observation.stamp else series.popleft()
            self._images[observation.frame].pop(gone.stamp, None)
        series.append(observation)
        if camera is not None:
            self._images[observation.frame][observation.stamp] = ImageKeyframe(
                observation, camera, self.known[observation.frame].lens
            )

    def since(self, camera: str, lidar: str, start: int) -> BufferedData | None:
        """The camera's keyframes from a stamp on, as far as the LiDAR's sweeps have come."""
        series = {frame: list(self.series[frame]) for frame in (lidar, camera)}
        if not all(series.values()) or (line := timeline(series, lidar)).is_still:
            return None
        wanted = [
            index
            for index, each in enumerate(series[camera])
            if each.stamp >= start and line.times[camera][index] <= line.times[lidar][-1]
        ]
        if not wanted:
            return None
        first = int((line.times[lidar] < line.times[camera][wanted[0]] - _LEAD / SECOND).sum())
        local_map = LocalMap(
            self.sensors[lidar],
            series[lidar][first:],
            line.times[lidar][first:],
            False,
            self.known[lidar].corrections,
        )
        images = [self._images[camera][series[camera][index].stamp] for index in wanted]
        return (
            BufferedData(
                CameraData(images, line.times[camera][wanted], self.known[camera].readout),
                local_map,
                line.shifts[camera],
            )
            if local_map.sweeps
            else None
        )
