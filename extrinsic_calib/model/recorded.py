"""Which data a result rests on, so that no recording is counted twice."""

from dataclasses import dataclass

from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import ObservationSet

_FIRST_DATE = 10**9 * SECOND  # in 2001; earlier stamps count from a boot, or were made up for a folder


@dataclass(frozen=True)
class Recorded:
    """Each sensor's first and last stamp, and a digest of the recording's files if it had any."""

    stamps: dict[str, tuple[int, int]]
    files: str = ""

    @classmethod
    def of(cls, observed: ObservationSet) -> "Recorded":
        series = observed.by_sensor().items()
        return cls(
            {frame: (int(each[0].stamp), int(each[-1].stamp)) for frame, each in series}, observed.files
        )

    @property
    def date(self) -> float | None:
        """Its end in seconds since 1970, if any sensor had a clock that knew the date."""
        last = max((last for _, last in self.stamps.values()), default=0)
        return last / SECOND if last > _FIRST_DATE else None

    def overlaps(self, other: "Recorded") -> bool:
        """Stamps that are dates settle it, even for a bag that was cut or converted. Others may recur."""
        if not (self.date and other.date) and self.files and other.files and self.files != other.files:
            return False
        return any(
            max(first, other.stamps[frame][0]) <= min(last, other.stamps[frame][1])
            for frame, (first, last) in self.stamps.items()
            if frame in other.stamps
        )
