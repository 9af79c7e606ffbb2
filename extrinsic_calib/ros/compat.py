"""tf2_ros, message_filters and sensor_msgs_py; or, where they are absent, the few calls that we use.

Every distribution has them, but pip does not. The stand-ins run on real rclpy and DDS.
"""

import array
from collections import deque
from collections.abc import Callable
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

from extrinsic_calib.geometry.vectors import Array

__all__ = ["UPSTREAM", "Cache", "Subscriber", "TransformListener", "create_cloud"]


class _TransformListener:
    def __init__(self, buffer: Any, node: Any) -> None:
        def into(store: Callable[[Any, str], None]) -> Callable[[Any], None]:
            def receive(message: Any) -> None:
                for transform in message.transforms:
                    store(transform, "")

            return receive

        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(TFMessage, "/tf", into(buffer.set_transform), 100)
        node.create_subscription(TFMessage, "/tf_static", into(buffer.set_transform_static), latched)


class _Subscriber:
    def __init__(self, node: Any, kind: Any, topic: str, qos_profile: Any) -> None:
        self.receive: Callable[[Any], None] = lambda _: None
        self.sub = node.create_subscription(kind, topic, lambda each: self.receive(each), qos_profile)


class _Cache:
    def __init__(self, source: _Subscriber, size: int) -> None:
        self._messages: deque[Any] = deque(maxlen=size)
        source.receive = self._messages.append

    def getInterval(self, start: Any, end: Any) -> list[Any]:
        return [each for each in self._messages if start <= Time.from_msg(each.header.stamp) <= end]


def _create_cloud(header: Any, fields: list[Any], points: Array) -> Any:
    steps = {"point_step": points.itemsize, "row_step": points.nbytes}
    cloud = PointCloud2(header=header, height=1, width=len(points), fields=fields, **steps)
    cloud.data = array.array("B", points.tobytes())
    return cloud


UPSTREAM = {"tf2_ros": True, "message_filters": True, "sensor_msgs_py": True}
try:
    from tf2_ros import TransformListener
except ImportError:
    TransformListener, UPSTREAM["tf2_ros"] = _TransformListener, False
try:
    from message_filters import Cache, Subscriber
except ImportError:
    Cache, Subscriber, UPSTREAM["message_filters"] = _Cache, _Subscriber, False
try:
    from sensor_msgs_py.point_cloud2 import create_cloud
except ImportError:
    create_cloud, UPSTREAM["sensor_msgs_py"] = _create_cloud, False
