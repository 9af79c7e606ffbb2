"""Puts a calibration on /tf_static, and its poses on topics of their own.

tf2_ros's StaticTransformBroadcaster will not do: on Jazzy and Kilted it ignores a changed transform,
and on Humble it forgets earlier ones. So the whole set goes out each time, on a plain publisher.
"""

import time
from collections import deque
from dataclasses import replace
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.io.files.calibration import calibration_yaml
from extrinsic_calib.io.messages.header import stamp_of
from extrinsic_calib.io.messages.transforms import link_from
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.mounts import attach
from extrinsic_calib.model.moved_clouds import is_taken_as_given
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.report.corrections import COSTLY, lens_caution, lens_cost
from extrinsic_calib.ros import graph, wire
from extrinsic_calib.ros.compat import TransformListener
from extrinsic_calib.ros.runtime import Process, latched

_LISTEN_FIRST = 2.5  # seconds for the existing tree to arrive before anything is added to it


class OthersTree:
    """The TF that other nodes publish. A `tf2_ros.Buffer` cannot tell theirs from ours."""

    def __init__(self) -> None:
        self.tree, self.changed = FrameTree(), False
        self.own_stamps: deque[int] = deque(maxlen=200)
        self.own_frames: set[str] = set()  # on /tf

    def set_transform(self, message: Any, authority: str) -> None:
        child = message.child_frame_id.lstrip("/")
        if child not in self.tree.links and child not in self.own_frames:  # only that it moves matters
            self._store(message, False)

    def set_transform_static(self, message: Any, authority: str) -> None:
        if stamp_of(message) not in self.own_stamps:
            self._store(message, True)

    def _store(self, message: Any, is_static: bool) -> None:
        if link := link_from(message, is_static):
            self.tree.links[link.child], self.changed = link, True


class Broadcaster:
    """Publishes a calibration as TF, as text and as poses, and refits it when the TF tree changes."""

    def __init__(self, running: Process, weak_too: bool, rate: float = 0.0) -> None:
        """With a `rate` it uses /tf instead, for consumers that read a static transform only once."""
        self._running, self._node, self._started = running, running.node, time.monotonic()
        self._verdicts = ("good", "weak") if weak_too else ("good",)
        self._calibration: Calibration | None = None
        self._others = OthersTree()
        self._listener = TransformListener(self._others, self._node)
        self._tf = self._node.create_publisher(
            TFMessage, *(("/tf", 10) if rate else ("/tf_static", latched()))
        )
        self._is_static = not rate
        if rate:
            running.every(1 / rate, self._repeat)
        self._text = self._node.create_publisher(String, graph.CALIBRATION, latched())
        self._poses: dict[str, Any] = {}
        self._sent: list[Any] = []
        self._in_use: dict[str, Sensor] = {}
        self._tree_notes: list[str] = []
        self._cautions: list[str] = []
        self.is_costly = False
        running.every(0.25, self._update)
        self._has_warned = False
        running.every(1.0, self._look_for_other_tf)

    def publish(self, calibration: Calibration | None) -> None:
        """None withdraws the last one, as far as that can be done: listeners keep what they heard."""
        self._calibration, self._others.changed = calibration, True
        self._text.publish(String(data=calibration_yaml(calibration) if calibration else ""))
        placed = {f: r for f, r in calibration.others.items() if r.pose} if calibration else {}
        for frame in set(self._poses) - set(placed):
            self._node.destroy_publisher(self._poses.pop(frame))
        now = self._node.get_clock().now().nanoseconds
        for frame, result in placed.items():
            assert calibration is not None and result.pose is not None
            if frame not in self._poses:
                topic = graph.topic_of(frame, graph.POSE)
                self._poses[frame] = self._node.create_publisher(PoseWithCovarianceStamped, topic, latched())
            self._poses[frame].publish(
                wire.pose_message(calibration.reference, now, result.pose, result.covariance)
            )
        self._weigh_lenses()
        self._update()

    def in_use(self, sensor: Sensor) -> None:
        """Says which intrinsics a camera has now; its driver may have been given new ones."""
        if self._in_use.get(sensor.frame) != sensor:
            self._in_use[sensor.frame] = sensor
            self._weigh_lenses()

    @property
    def notes(self) -> list[str]:
        """Where a pose could not go on TF as it is, and what it costs that TF cannot carry a lens."""
        return [*self._tree_notes, *self._cautions]

    @property
    def needs_attention(self) -> bool:
        return bool(self._tree_notes) or self.is_costly

    @property
    def others(self) -> FrameTree:
        """A copy of the tree that everyone else publishes."""
        return FrameTree(dict(self._others.tree.links))

    def current_notes(self) -> list[str]:
        return self._attached()[1]

    def _broadcast_poses(self) -> dict[str, Pose]:
        others = self._calibration.others.items() if self._calibration else ()
        results = [
            (f, each) for f, each in others if not (is_taken_as_given(each) and f in self._others.tree)
        ]
        return {frame: each.pose for frame, each in results if each.pose and each.verdict in self._verdicts}

    def _attached(self) -> tuple[list[Any], list[str]]:
        if self._calibration is None:
            return [], []
        reference, rig = self._calibration.reference, self._calibration.rig.values()
        return attach(self._others.tree, reference, self._broadcast_poses(), rig)

    def _weigh_lenses(self) -> None:
        self._cautions, self.is_costly = [], False
        if (calibration := self._calibration) is None or not (poses := self._broadcast_poses()):
            return
        for frame in sorted(calibration.sensors.keys() & {calibration.reference, *poses}):
            now = calibration
            if frame in self._in_use:
                result = replace(calibration.sensors[frame], camera=calibration.lens(frame))
                now = replace(calibration, sensors={frame: result}, rig=self._in_use)
            self._cautions += filter(None, [lens_caution(now, frame)])
            self.is_costly |= lens_cost(now, frame) >= COSTLY

    def _look_for_other_tf(self) -> None:
        """A robot that keeps its TF in its namespace would never hear ours."""
        own = f"{self._running.robot}/tf_static"
        is_apart = self._running.robot and self._running.topic("/tf_static") == "/tf_static"
        if is_apart and not self._has_warned and self._node.count_publishers(own):
            self._has_warned = True
            self._running.log.warning(
                f"The robot publishes {own}, but this node uses /tf_static; "
                "give namespaced_tf:=true, or --ros-args -r /tf:=tf -r /tf_static:=tf_static."
            )

    def _repeat(self) -> None:
        for each in self._sent:
            each.header.stamp = self._node.get_clock().now().to_msg()
        if self._sent:
            self._tf.publish(TFMessage(transforms=self._sent))

    def _update(self) -> None:
        if not self._others.changed or time.monotonic() - self._started < _LISTEN_FIRST:
            return
        self._others.changed = False
        links, self._tree_notes = self._attached()
        content = [wire.transform_message(link, 0) for link in links]
        if not self._is_static:
            self._sent = content
            self._others.own_frames |= {link.child for link in links}
        elif content != self._sent:  # or two broadcasters would answer each other for ever
            # TF ignores the stamp of a static transform, so it can serve to recognise our own.
            self._sent, stamp = content, time.time_ns()
            self._others.own_stamps.append(stamp)
            self._tf.publish(TFMessage(transforms=[wire.transform_message(link, stamp) for link in links]))
