"""The one schema behind flags, rig files and ROS parameters.

It imports nothing heavy, so that `--help` is quick. `io.files.rig_file` validates values against it.
"""

from dataclasses import dataclass, field
from typing import Any

RECORDINGS_ONLY = ("rate", "start", "end", "without_views")
_TARGETLESS = ("motion", "refine", "monitor", "combine")  # a combination may hold such poses
_TARGET_LIMIT, _TARGETLESS_LIMIT = 0.02, 0.05  # metres: the default largest sigma of a good position


def _setting(text: str, metavar: str, **bounds: float) -> dict[str, Any]:
    return {"help": text, "metavar": metavar, "bounds": bounds}


@dataclass(frozen=True)
class Settings:
    """Every setting, with its default. Each field's metadata gives its help text and its bounds."""

    method: str = field(
        default="",
        metadata=_setting(
            "how to calibrate: sphere, board, wall, corner, motion or refine; live, also monitor", "NAME"
        ),
    )
    radius: float | None = field(
        default=None,
        metadata=_setting("the ball's radius in metres, not its diameter", "M", ge=0.02, le=2),
    )
    board: str | None = field(
        default=None, metadata=_setting("the checkerboard's inner corners, such as 9x6", "NxM")
    )
    square: float | None = field(
        default=None, metadata=_setting("the side of one square, in metres", "M", ge=0.005, le=1)
    )
    dictionary: str = field(
        default="", metadata=_setting("a ChArUco board's markers, such as 5X5_100", "NAME")
    )
    structure: str = field(
        default="planes",
        metadata=_setting("what the wall method fits: planes (all), two_planes, line or plane", "NAME"),
    )
    sector_deg: list[float] = field(
        default_factory=list,
        metadata=_setting("the wall method looks only from this azimuth, anticlockwise, to that", "DEG"),
    )
    reference: str = field(
        default="",
        metadata=_setting("the sensor that poses are given in (default: the first LiDAR)", "FRAME"),
    )
    out: str = field(default="calibration", metadata=_setting("the folder for results", "DIR"))
    sensors: list[str] = field(
        default_factory=list,
        metadata=_setting("use only these topics or frames (default: all that are found)", "NAME"),
    )
    intrinsics: dict[str, str] = field(
        default_factory=dict,
        metadata=_setting(
            "for a camera's topic or frame, a ROS, Kalibr or OpenCV file, or a CameraInfo topic",
            "NAME=SOURCE",
        ),
    )
    rectified: list[str] = field(
        default_factory=list,
        metadata=_setting(
            "these cameras' images are rectified (default: by their name and their edges)", "NAME"
        ),
    )
    raw: list[str] = field(
        default_factory=list, metadata=_setting("these cameras' images are not, whatever their name", "NAME")
    )
    frames: dict[str, str] = field(
        default_factory=dict,
        metadata=_setting("the frame of a topic whose frame_id is empty, shared or wrong", "TOPIC=FRAME"),
    )
    start: float | None = field(
        default=None, metadata=_setting("begin this many seconds into the recording", "S", ge=0, le=1e8)
    )
    end: float | None = field(
        default=None, metadata=_setting("and stop this many seconds into it", "S", gt=0, le=1e8)
    )
    rate: float | None = field(
        default=None,
        metadata=_setting("a folder's files are consecutive frames at this rate", "HZ", gt=0, le=1e4),
    )
    initial: str = field(
        default="", metadata=_setting("a calibration.yaml to start from (default: the robot's TF)", "FILE")
    )
    deskewed: bool = field(
        default=False, metadata=_setting("the clouds are already corrected for the LiDAR's motion", "")
    )
    max_range: float = field(
        default=15.0, metadata=_setting("look for the target this far, in metres", "M", gt=0, le=200)
    )
    translation_limit: float | None = field(
        default=None,
        metadata=_setting(
            "the largest sigma of a good position, in metres (default: 0.02; with no target, 0.05)",
            "M",
            gt=0,
            le=1,
        ),
    )
    rotation_limit_deg: float = field(
        default=0.3,
        metadata=_setting("the largest sigma of a good rotation, in degrees", "DEG", gt=0, le=10),
    )
    focal_tolerance: float = field(
        default=0.01,
        metadata=_setting(
            "one sigma of each focal length, as a fraction; the rest of the lens goes with it",
            "X",
            ge=0,
            le=0.2,
        ),
    )
    range_tolerance: float = field(
        default=0.01,
        metadata=_setting("one sigma of each range sensor's bias, in metres", "M", ge=0, le=0.5),
    )
    radius_tolerance: float = field(
        default=0.01,
        metadata=_setting("one sigma of the ball's radius, as a fraction", "X", ge=0, le=0.5),
    )
    square_tolerance: float = field(
        default=0.005,
        metadata=_setting("one sigma of a square's side, as a fraction", "X", ge=0, le=0.5),
    )
    angle_tolerance_deg: float = field(
        default=1.0,
        metadata=_setting("one sigma of how far from square a room's corner is", "DEG", ge=0, le=10),
    )
    skirting_tolerance: float = field(
        default=0.02,
        metadata=_setting("one sigma of how far its visible edges are from its planes", "M", ge=0, le=0.2),
    )
    beam_tolerance_deg: float = field(
        default=0.03,
        metadata=_setting(
            "one sigma of the errors of direction that a LiDAR's beams share", "DEG", ge=0, le=2
        ),
    )
    knock_limit_deg: float = field(
        default=0.12, metadata=_setting("the monitor reports a sudden turn beyond this", "DEG", gt=0, le=10)
    )
    auto_apply: bool = field(
        default=False, metadata=_setting("the monitor puts a new pose on TF without waiting for accept", "")
    )
    max_shift: float = field(
        default=0.15,
        metadata=_setting("the monitor moves a sensor at most this far from its start", "M", gt=0, le=5),
    )
    max_turn_deg: float = field(
        default=5.0, metadata=_setting("and turns it at most this far", "DEG", gt=0, le=180)
    )
    tf_rate: float = field(
        default=0.0,
        metadata=_setting("broadcast on /tf at this rate, instead of on /tf_static", "HZ", ge=0, le=200),
    )
    broadcast_weak: bool = field(
        default=False, metadata=_setting("put weak poses on TF too, not only good ones", "")
    )
    overlay_rate: float = field(
        default=2.0, metadata=_setting("live pictures and coloured clouds a second", "HZ", gt=0, le=30)
    )
    keep_intrinsics: bool = field(
        default=False, metadata=_setting("give the best pose for each lens as it is given", "")
    )
    readout_tolerance: float = field(
        default=0.025,
        metadata=_setting("one sigma of each rolling shutter's readout time, in seconds", "S", ge=0, le=0.2),
    )
    without_views: list[str] = field(
        default_factory=list,
        metadata=_setting("board and wall leave out these views, by their names in the report", "NAME"),
    )
    tag_spacing: float | None = field(
        default=None,
        metadata=_setting(
            "an AprilGrid's gap over a tag's side; --board then counts tags, and --square is that side",
            "X",
            gt=0,
            le=1,
        ),
    )
    circles: str = field(
        default="",
        metadata=_setting("for a grid of circles, symmetric or asymmetric, measured as in OpenCV", "KIND"),
    )
    web: int | None = field(
        default=None,
        metadata=_setting("serve the live page on this port; 0 takes any free one", "PORT", ge=0, le=65535),
    )
    web_host: str = field(
        default="127.0.0.1",
        metadata=_setting("the address that the page listens on; 0.0.0.0 lets a phone open it", "ADDRESS"),
    )
    web_open: bool = field(default=False, metadata=_setting("open the page in this computer's browser", ""))
    assume: dict[str, str] = field(
        default_factory=dict,
        metadata=_setting(
            "how to read a sensor: m, cm or mm; mirrored; for a scan, increment, limits, forward or reversed",
            "NAME=WORD",
        ),
    )
    imu: bool = field(default=False, metadata=_setting("with motion or board, place the IMUs too", ""))
    wheel_separation: float | None = field(
        default=None,
        metadata=_setting(
            "the track that the odometry assumes, to tell its wheels apart", "M", ge=0.02, le=5
        ),
    )

    @property
    def position_limit(self) -> float:
        return self.translation_limit or (_TARGETLESS_LIMIT if self.method in _TARGETLESS else _TARGET_LIMIT)
