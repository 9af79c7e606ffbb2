"""Subscribing to other people's topics."""

import importlib
from collections import deque
from functools import cache
from typing import Any

from rclpy.clock import ClockType
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.time import Time

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.messages.foxglove import from_foxglove, schema_of
from extrinsic_calib.io.messages.livox import is_livox, livox_cloud
from extrinsic_calib.io.messages.topics import SENSOR_TYPES, standard_type
from extrinsic_calib.ros.compat import Cache, Subscriber

_ALL_TIME = [Time(nanoseconds=each, clock_type=ClockType.ROS_TIME) for each in (0, 2**63 - 1)]


def topic_types(node: Any) -> dict[str, str]:
    """A sensor's type of Livox's or Foxglove's counts as the standard one, if its package is installed."""
    named = {topic: types[0] for topic, types in node.get_topic_names_and_types() if types}
    return {topic: standard_type(name) if _foreign_class(name) else name for topic, name in named.items()}


@cache
def _foreign_class(name: str) -> Any:
    if name in SENSOR_TYPES or standard_type(name) not in SENSOR_TYPES:
        return None
    try:
        return message_class(name)
    except (ImportError, AttributeError):
        return None


def message_class(name: str) -> Any:
    return getattr(importlib.import_module(f"{name.partition('/')[0]}.msg"), name.rpartition("/")[2])


def matching_qos(node: Any, topic: str, depth: int, may_be_latched: bool = False) -> Any:
    """The best QoS that every publisher offers, or None while there is none.

    Always asking for best effort would connect too, but then large images never arrive.
    """
    offers = [info.qos_profile for info in node.get_publishers_info_by_topic(topic)]
    if not offers:
        return None
    reliable = all(each.reliability == ReliabilityPolicy.RELIABLE for each in offers)
    keeps = may_be_latched and all(each.durability == DurabilityPolicy.TRANSIENT_LOCAL for each in offers)
    return QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if keeps else DurabilityPolicy.VOLATILE,
    )


class Feed:
    """A subscription that follows its publishers' QoS. Its messages have the fields of `type`."""

    def __init__(self, node: Any, topic: str, receive: Any, may_be_latched: bool = False) -> None:
        self.topic, self.type = topic, ""
        self.has_publisher = self.is_reliable = False
        self._node, self._receive, self._may_be_latched = node, receive, may_be_latched
        self._subscription: Any = None
        self._policies: tuple[Any, ...] | None = None

    def refresh(self, type_name: str, depth: int = 1) -> None:
        """Call this now and then: drivers come, go and change their QoS. `depth` messages may wait."""
        qos = matching_qos(self._node, self.topic, depth, self._may_be_latched)
        self.has_publisher = qos is not None
        if qos is not None and (qos.reliability, qos.durability, depth) != self._policies:
            self.close()
            self.type, self._policies = type_name, (qos.reliability, qos.durability, depth)
            self.is_reliable = qos.reliability == ReliabilityPolicy.RELIABLE
            offered = (info.topic_type for info in self._node.get_publishers_info_by_topic(self.topic))
            if foreign := next(filter(_foreign_class, offered), ""):
                self._subscription = self._subscribe_to_foreign(foreign, qos)
            else:
                self._subscription = self._subscribe(message_class(type_name), qos)

    def close(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._subscription = self._policies = None

    def _subscribe(self, kind: Any, qos: Any) -> Any:
        return self._node.create_subscription(kind, self.topic, self._receive, qos)

    def _subscribe_to_foreign(self, name: str, qos: Any) -> Any:
        """Livox's come as bytes, since rclpy would make an object of every point."""

        def receive(message: Any) -> None:
            try:
                converted = (
                    livox_cloud(message) if is_livox(name) else from_foxglove(schema_of(name), message)
                )
            except InputError as error:
                self._node.get_logger().warning(f"{self.topic}: {error}.", throttle_duration_sec=10)
            else:
                self._receive(converted)

        return self._node.create_subscription(
            _foreign_class(name), self.topic, receive, qos, raw=is_livox(name)
        )


class CachedFeed(Feed):
    """Remembers its last few messages."""

    def __init__(self, node: Any, topic: str, size: int) -> None:
        self._converted: deque[Any] = deque(maxlen=size)
        super().__init__(node, topic, self._converted.append)
        self._cache: Any = None
        self._size = size

    @property
    def messages(self) -> list[Any]:
        return [*(self._converted if self._cache is None else self._cache.getInterval(*_ALL_TIME))]

    def close(self) -> None:
        super().close()
        self._cache = None
        self._converted.clear()

    def _subscribe(self, kind: Any, qos: Any) -> Any:
        subscriber = Subscriber(self._node, kind, self.topic, qos_profile=qos)
        self._cache = Cache(subscriber, self._size)
        return subscriber.sub
