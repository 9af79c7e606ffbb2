"""Gathers observations as they arrive from the detectors."""

from extrinsic_calib.io.recordings.live_clocks import Repeats
from extrinsic_calib.model.observation import Observation, ObservationSet, Sampler
from extrinsic_calib.model.sensor import Sensor


class Gathering:
    """Adds to `observed`, without repeats. With a `sampler`, it keeps only what that does.

    `dropped` counts the observations that the sampler has taken out again.
    """

    def __init__(self, observed: ObservationSet, sampler: Sampler | None = None) -> None:
        self.observed, self.repeats, self.dropped = observed, Repeats(observed), 0
        self._sampler = sampler
        for each in sorted(observed.everything(), key=lambda each: each.received):
            self._sample(each)

    def add(self, observation: Observation, sensor: Sensor | None = None, wanted: bool = True) -> bool:
        """Returns whether it was kept. `sensor` has the lens that it was made through, if that is known."""
        if self.repeats.is_repeat(observation) or not wanted:
            return False
        observed = self.observed
        if sensor in (None, observed.sensors.get(observation.frame)):
            observed.observations.append(observation)
        elif sensor is not None:
            observed.set_aside.setdefault(sensor, []).append(observation)
        self._sample(observation)
        return True

    def _sample(self, observation: Observation) -> None:
        if self._sampler and (gone := set(self._sampler.add(observation))):
            left = self.observed.changed(lambda each: None if each in gone else each)
            self.observed.observations, self.observed.set_aside = left.observations, left.set_aside
            self.dropped += len(gone)
