"""An RViz 2 configuration for a rig's own topics, made from rviz/calibrate.rviz."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from extrinsic_calib.io.files.text import read_yaml
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.ros import graph


def rviz_config(
    template: Path, sensors: Sequence[Sensor], reference: str, namespace: str = graph.NAMESPACE
) -> str:
    """Each of the template's displays of one of our topics is repeated for the sensors that have it."""
    live = [sensor for sensor in sensors if sensor.source]
    owners = {
        graph.OVERLAY: [s.source for s in live if s.kind == "camera"],
        graph.DETECTIONS: [s.source for s in live if s.kind == "camera"],
        graph.COLOURED: [s.source for s in live if s.measures_range],
        graph.MARKERS: [s.source for s in live],
        graph.POSE: [s.frame for s in sensors if s.frame != reference],
    }
    config = read_yaml(template)
    manager = config["Visualization Manager"]
    displays: list[dict[str, Any]] = []
    for display in manager["Displays"]:
        if "Topic" not in display:
            displays.append(display)
            continue
        what = display["Topic"]["Value"].rpartition("/")[2]
        for owner in owners[what]:
            topic = {**display["Topic"], "Value": f"{namespace}/{graph.topic_of(owner, what)}"}
            displays.append({**display, "Name": f"{display['Name']} of {owner}", "Topic": topic})
    manager["Displays"], manager["Global Options"]["Fixed Frame"] = displays, reference
    return yaml.dump(config, Dumper=_PlainDumper)


class _PlainDumper(yaml.SafeDumper):
    """Writes YAML with no anchors or aliases."""

    def ignore_aliases(self, data: Any) -> bool:
        return True
