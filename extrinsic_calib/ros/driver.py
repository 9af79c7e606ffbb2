"""A camera's driver, as the ROS graph shows it: its CameraInfo and its set_camera_info service."""

from contextlib import suppress
from typing import Any

from rclpy.node import NodeNameNonExistentError

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.messages.names import camera_namespace, info_topic_for
from extrinsic_calib.io.messages.topics import CAMERA_INFO
from extrinsic_calib.ros.topics import Feed, topic_types

_SERVICE, _SERVICE_TYPE = "set_camera_info", "sensor_msgs/srv/SetCameraInfo"


class Driver:
    """That of the images on `topic`. `info` is the newest CameraInfo since `listen` was first called."""

    def __init__(self, node: Any, topic: str) -> None:
        self._node, self._topic = node, topic
        self._feed: Feed | None = None
        self.info: Any = None

    def listen(self) -> bool:
        """Call this now and then. Returns whether anything publishes a CameraInfo beside the images."""
        if self._feed is None and (topic := self._info_topic()):
            self._feed = Feed(self._node, topic, lambda message: setattr(self, "info", message), True)
        if self._feed is not None:
            self._feed.refresh(CAMERA_INFO)
        return self._feed is not None and self._feed.has_publisher

    def close(self) -> None:
        """Some drivers run the camera for as long as anyone listens."""
        if self._feed is not None:
            self._feed.close()

    def service(self) -> str:
        """The one beside the images, else the only one of a node that publishes this camera and no other.

        camera_info_manager puts it in the node's namespace on Humble, and under the node's name on Jazzy.
        """
        offered = _of_type(self._node.get_service_names_and_types(), _SERVICE_TYPE)
        beside = [f"{each}/{_SERVICE}" for each in (self._topic, camera_namespace(self._topic))]
        name = next((each for each in beside if each in offered), None) or self._publishers_service()
        if name is None:
            raise InputError(
                f"there is no {beside[-1]}, and no driver of this camera alone has such a service"
            )
        if (
            sum(name in self._services_of(*each) for each in set(self._node.get_node_names_and_namespaces()))
            > 1
        ):
            raise InputError(f"several nodes offer {name}; give each driver a namespace of its own")
        return name

    def _publishers_service(self) -> str | None:
        for publisher in self._node.get_publishers_info_by_topic(self._info_topic() or self._topic):
            node = publisher.node_name, publisher.node_namespace
            if len(own := self._services_of(*node)) == 1:
                with suppress(NodeNameNonExistentError):
                    if (
                        len(_of_type(self._node.get_publisher_names_and_types_by_node(*node), CAMERA_INFO))
                        <= 1
                    ):
                        return own[0]
        return None

    def _services_of(self, name: str, namespace: str) -> list[str]:
        try:
            return _of_type(self._node.get_service_names_and_types_by_node(name, namespace), _SERVICE_TYPE)
        except NodeNameNonExistentError:  # it has just gone, or is not yet discovered
            return []

    def _info_topic(self) -> str | None:
        offered = [topic for topic, name in topic_types(self._node).items() if name == CAMERA_INFO]
        return info_topic_for(self._topic, "", dict.fromkeys(offered, ""))


def _of_type(names_and_types: list[tuple[str, list[str]]], wanted: str) -> list[str]:
    return [name for name, types in names_and_types if wanted in types]
