"""Which nodes make up a run and what their topics are called. The supervisor starts them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from extrinsic_calib.io.files.text import plain_name
from extrinsic_calib.model.settings import Settings

NAMESPACE = "/extrinsic_calib"  # under the robot's own, if it has one
# Relative to the namespace.
OBSERVATIONS, SENSORS, CALIBRATION = "observations", "sensors", "calibration"
MARKERS, DETECTIONS, OVERLAY, COLOURED, POSE = "markers", "detections", "overlay", "coloured", "pose"
KEPT = "kept"  # a CameraInfo, as the supervisor last heard it
BACKLOG = 300  # observations that each detector keeps for a solver that starts late, or again


@dataclass(frozen=True)
class NodeSpec:
    """`role` is the module that runs it; the executable is `calib_<role>`."""

    role: str
    name: str
    parameters: dict[str, Any] = field(default_factory=dict)


def robot_of(namespace: str) -> str:
    """/robot1 for a node of ours in /robot1/extrinsic_calib. It is empty for a robot with no namespace."""
    return namespace.removesuffix(NAMESPACE) if namespace.endswith(NAMESPACE) else ""


def is_ours(topic: str) -> bool:
    """Whether it is of this package's nodes, on any robot."""
    return f"{NAMESPACE}/" in topic


def topic_of(sensor: str, what: str) -> str:
    """`sensor` is a sensor's own topic; for its pose, its frame."""
    return f"{plain_name(sensor)}/{what}"


def calibration_nodes(
    topics: Sequence[str], rig_file: Path, settings: Settings, sim_time: bool, weak_is_success: bool = False
) -> list[NodeSpec]:
    """The nodes of a run. The first is the solver, or the monitor."""
    shared = {"config": str(rig_file), "use_sim_time": sim_time}
    role, own = ("monitor", {"sensor_count": len(topics)}) if settings.method == "monitor" else ("solver", {})
    ending = {"out": str(Path(settings.out).absolute()), "weak_is_success": weak_is_success}
    return [
        NodeSpec(role, role, {**shared, **own, **ending}),
        NodeSpec("overlay", "overlay", shared),
        *[NodeSpec("web", "web", {"config": str(rig_file)})] * (settings.web is not None),
        *(detector_node(topic, rig_file, sim_time) for topic in topics),
    ]


def detector_node(topic: str, rig_file: Path, sim_time: bool) -> NodeSpec:
    parameters = {"config": str(rig_file), "use_sim_time": sim_time, "topic": topic}
    return NodeSpec("detector", f"detector_{plain_name(topic)}", parameters)
