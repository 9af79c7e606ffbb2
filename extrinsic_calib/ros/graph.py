"""Which nodes make up a run and what their topics are called. Launch files and `live` both use it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from extrinsic_calib.io.files.text import plain_name
from extrinsic_calib.model.settings import Settings

NAMESPACE = "/extrinsic_calib"
# Relative to the namespace.
OBSERVATIONS, SENSORS, CALIBRATION = "observations", "sensors", "calibration"
MARKERS, DETECTIONS, OVERLAY, COLOURED, POSE = "markers", "detections", "overlay", "coloured", "pose"
BACKLOG = 300  # observations that each detector keeps for a solver that starts late, or again


@dataclass(frozen=True)
class NodeSpec:
    """`role` is the module that runs it; the executable is `calib_<role>`."""

    role: str
    name: str
    parameters: dict[str, Any] = field(default_factory=dict)


def topic_of(sensor: str, what: str) -> str:
    """`sensor` is a sensor's own topic; for its pose, its frame."""
    return f"{plain_name(sensor)}/{what}"


def calibration_nodes(
    topics: Sequence[str], rig_file: Path, settings: Settings, sim_time: bool
) -> list[NodeSpec]:
    """The nodes of a run. The first is the solver, or the monitor."""
    shared = {"config": str(rig_file), "use_sim_time": sim_time}
    role, own = ("monitor", {"sensor_count": len(topics)}) if settings.method == "monitor" else ("solver", {})
    return [
        NodeSpec(role, role, {**shared, **own, "out": str(Path(settings.out).absolute())}),
        NodeSpec("overlay", "overlay", shared),
        *(
            NodeSpec("detector", f"detector_{plain_name(topic)}", {**shared, "topic": topic})
            for topic in topics
        ),
    ]
