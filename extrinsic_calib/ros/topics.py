"""Subscribing to other people's topics."""

from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs import msg

from extrinsic_calib.ros.compat import Cache, Subscriber


def topic_types(node: Any) -> dict[str, str]:
    return {topic: types[0] for topic, types in node.get_topic_names_and_types() if types}


def message_class(name: str) -> Any:
    return getattr(msg, name.rpartition("/")[2])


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
    """A subscription that follows its publishers' QoS. It keeps only the newest message waiting."""

    def __init__(self, node: Any, topic: str, receive: Any, may_be_latched: bool = False) -> None:
        self.topic, self.type = topic, ""
        self.has_publisher = self.is_reliable = False
        self._node, self._receive, self._may_be_latched = node, receive, may_be_latched
        self._subscription: Any = None
        self._policies: tuple[Any, Any] | None = None

    def refresh(self, type_name: str) -> None:
        """Call this now and then: drivers come, go and change their QoS."""
        qos = matching_qos(self._node, self.topic, 1, self._may_be_latched)
        self.has_publisher = qos is not None
        if qos is not None and (qos.reliability, qos.durability) != self._policies:
            self.close()
            self.type, self._policies = type_name, (qos.reliability, qos.durability)
            self.is_reliable = qos.reliability == ReliabilityPolicy.RELIABLE
            self._subscription = self._subscribe(message_class(type_name), qos)

    def close(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._subscription = self._policies = None

    def _subscribe(self, kind: Any, qos: Any) -> Any:
        return self._node.create_subscription(kind, self.topic, self._receive, qos)


class CachedFeed(Feed):
    """Remembers its last few messages, in `cache`."""

    def __init__(self, node: Any, topic: str, size: int) -> None:
        super().__init__(node, topic, None)
        self.cache: Any = None
        self._size = size

    def close(self) -> None:
        super().close()
        self.cache = None

    def _subscribe(self, kind: Any, qos: Any) -> Any:
        subscriber = Subscriber(self._node, kind, self.topic, qos_profile=qos)
        self.cache = Cache(subscriber, self._size)
        return subscriber.sub
