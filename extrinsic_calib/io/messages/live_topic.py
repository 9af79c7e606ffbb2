"""Examines a live topic's messages as they come, as a sample of a bag's would be."""

from collections import deque
from itertools import pairwise
from typing import Any

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.messages.examination import examine
from extrinsic_calib.io.messages.findings import Findings
from extrinsic_calib.io.messages.header import frame_of
from extrinsic_calib.io.messages.names import is_among
from extrinsic_calib.io.messages.sectors import may_be_a_sector
from extrinsic_calib.io.messages.topics import SCAN, sensor_of
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.settings import Settings

_LOOKS = (1, 12, 50, 150)  # the counts of a sensor's messages at which it is examined
_RUN = 30  # scans
_MOST_FRAMES = 12  # on one topic


class LiveTopic:
    """A sensor is examined on its first message, so that nothing waits, and again if more could tell."""

    def __init__(self, topic: str, settings: Settings) -> None:
        self._topic, self._settings = topic, settings
        self._lanes: dict[tuple[str, str], _Lane] = {}  # by frame and type
        self._recent = deque[str](maxlen=_MOST_FRAMES)

    @property
    def is_shared(self) -> bool:
        """Whether several frames take turns. One that merely follows another does not."""
        return sum(a != b for a, b in pairwise(self._recent)) >= max(len({*self._recent}), 2)

    def findings(self, type_name: str, message: Any, tree: FrameTree | None) -> Findings:
        """Of this message's sensor. It is the same object for as long as nothing new is learnt."""
        sensor = sensor_of(self._topic, type_name, message, self._settings)
        self._recent.append(sensor.frame)
        if (sensor.frame, type_name) not in self._lanes and len(self._lanes) >= _MOST_FRAMES:
            raise InputError(
                f"its frame_id keeps changing; if it is one sensor, set frames {self._topic}=NAME"
            )
        lane = self._lanes.setdefault((sensor.frame, type_name), _Lane(Findings(sensor)))
        if lane.is_open:
            lane.messages.append(message)
            if len(lane.messages) in _LOOKS:
                runs = [lane.messages[at : at + _RUN] for at in range(0, len(lane.messages), _RUN)]
                runs = runs if type_name == SCAN else [lane.messages[-_LOOKS[1] :]]
                lane.take(examine(sensor, type_name, runs, self._settings, tree), type_name)
        if self.is_shared and not lane.findings.sensor.quirks.is_shared:
            lane.findings.set(frame_id=frame_of(message), is_shared=True)
        if lane.findings.unusable and not (
            lane.findings.is_readable and is_among(sensor, self._settings.sensors)
        ):
            raise InputError(lane.findings.unusable)
        return lane.findings


class _Lane:
    """One sensor's findings, and its messages for as long as they may change those."""

    def __init__(self, findings: Findings) -> None:
        self.findings, self.is_open = findings, True
        self.messages: list[Any] = []

    def take(self, findings: Findings, type_name: str) -> None:
        self.findings, count = findings, len(self.messages)
        if findings.sensor.has_lens:
            self.is_open = False
        elif not findings.clouds:  # as while a LiDAR spins up
            self.messages = []
        elif type_name == SCAN:
            self.is_open = count < _LOOKS[-1]
        else:
            # Sectors are looked at again, since none is dropped once they are known for what they are.
            is_unsure = may_be_a_sector(findings.clouds[0]) if count == 1 else findings.sensor.quirks.sectors
            self.is_open = bool(is_unsure) and count < _LOOKS[2]
        if not self.is_open:
            self.messages = []
